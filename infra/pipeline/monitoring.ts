import { Duration, Stack } from "aws-cdk-lib";
import {
  Alarm,
  type AlarmProps,
  AlarmStatusWidget,
  ComparisonOperator,
  Dashboard,
  GraphWidget,
  type IMetric,
  MathExpression,
  Metric,
  TreatMissingData,
} from "aws-cdk-lib/aws-cloudwatch";
import { Rule, RuleTargetInput, Schedule } from "aws-cdk-lib/aws-events";
import { LambdaFunction } from "aws-cdk-lib/aws-events-targets";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import type { IStateMachine } from "aws-cdk-lib/aws-stepfunctions";
import { Construct } from "constructs";
import { KEY_CHECK } from "../../lib/contract/messages.ts";
import { EXPIRY_WARNING_DAYS, METRIC, METRICS_NAMESPACE } from "../../lib/contract/metrics.ts";
import { idOfRoute } from "../../lib/contract/routing.ts";
import { actionOf } from "../../lib/contract/variables.ts";
import type { BucketCipherProps } from "../props.ts";
import { type RouteResources, usesOpenPgp } from "../route/route.ts";
import { inRoute, periodMinutesFor } from "../route/rules.ts";
import { notify } from "./alarm-topic.ts";
import type { Pipeline } from "./pipeline.ts";

/** Longer than all the retries of a transient failure take. */
const MAX_QUEUE_AGE = Duration.minutes(30);

const MAX_ALARMS_IN_WIDGET = 100;

export interface Workers {
  readonly processObject: IFunction;
  readonly task: IFunction;
  readonly stateMachine: IStateMachine;
}

export class Monitoring extends Construct {
  readonly alarms: Alarm[];

  readonly #pipeline: Pipeline;

  constructor(scope: Construct, id: string, pipeline: Pipeline, workers: Workers, props: BucketCipherProps) {
    super(scope, id);
    this.#pipeline = pipeline;
    const { processObject, task, stateMachine } = workers;
    const { routes, logGroup } = pipeline;
    const ours = this.#metric.bind(this);
    const deadLetters = pipeline.deadLetterQueue.metricApproximateNumberOfMessagesVisible({ label: "Dead letters" });
    const queueAge = pipeline.queue.metricApproximateAgeOfOldestMessage({ label: "Oldest message" });
    const failedExecutions = new MathExpression({
      label: "Failed executions",
      expression: "SUM([failed, timedOut, aborted])",
      usingMetrics: {
        failed: stateMachine.metricFailed(),
        timedOut: stateMachine.metricTimedOut(),
        aborted: stateMachine.metricAborted(),
      },
    });

    const status = this.#command("status");
    const log = `\`aws logs tail ${logGroup.logGroupName} --since 3h --region ${Stack.of(this).region}\``;
    this.alarms = [
      this.#alarm("DeadLetters", deadLetters, 1, `An object failed. To see which, and why, run ${status}`),
      this.#alarm(
        "QueueAge",
        queueAge,
        MAX_QUEUE_AGE.toSeconds(),
        `Uploads are waiting. Check for Lambda throttles, and run ${status}`,
      ),
      this.#alarm("FailedExecutions", failedExecutions, 1, `A large object failed. Run ${status}`),
      // The queue's age leaves out messages that keep coming back, so it is quiet during a crash loop.
      this.#alarm("FunctionErrors", processObject.metricErrors(), 1, `The function crashed or timed out. Run ${log}`),
      // A task's error is also how it asks to be tried again, so only errors that go on count.
      this.#alarm("TaskErrors", task.metricErrors(), 1, `Fan-out tasks keep failing. Run ${log}`, {
        evaluationPeriods: 3,
      }),
      ...(routes.some(usesOpenPgp) ? [this.#watchExpiry(processObject, ours(METRIC.keyDaysLeft, "Minimum"))] : []),
      ...routes.flatMap((route) => inRoute(route.name, () => this.#expectFiles(route)) ?? []),
    ];
    if (props.alarmTopic) notify(scope, props.alarmTopic, this.alarms);
    if (props.dashboard === false) return;

    const actions = routes.map(({ variables }) => actionOf(variables));
    const done = (unit: "" | "Bytes"): Metric[] =>
      [...new Set(actions.map((action) => METRIC[`${action}ed${unit}`]))].map((name) => ours(name));
    const graph = (title: string, left: IMetric[], right?: IMetric[]): GraphWidget =>
      new GraphWidget({ title, left, right, width: 12 });
    new Dashboard(this, "Dashboard", {
      widgets: [
        [new AlarmStatusWidget({ alarms: this.alarms.slice(0, MAX_ALARMS_IN_WIDGET), width: 24, height: 2 })],
        [
          graph("Objects", [...done(""), ours(METRIC["fanned out"]), ours(METRIC.skipped)]),
          graph("Bytes", done("Bytes")),
        ],
        [
          graph("Lag", [ours(METRIC.lag, "p50"), ours(METRIC.lag, "p99")], [queueAge]),
          graph("Failures", [ours(METRIC.failed), ours(METRIC.retrying), deadLetters, failedExecutions]),
        ],
      ],
    });
  }

  /** A private key is in a secret, so only the function can tell when it expires. */
  #watchExpiry(checker: IFunction, daysLeft: Metric): Alarm {
    new Rule(this, "KeyCheck", {
      description: "bucket-cipher: has the function report when its OpenPGP keys expire",
      schedule: Schedule.rate(Duration.hours(6)),
      targets: [new LambdaFunction(checker, { event: RuleTargetInput.fromObject(KEY_CHECK) })],
    });
    const description = `An OpenPGP key expires within ${EXPIRY_WARNING_DAYS} days. To see which, run ${this.#command("routes")}`;
    return this.#alarm("KeyExpiry", daysLeft.with({ period: Duration.days(1) }), EXPIRY_WARNING_DAYS, description, {
      comparisonOperator: ComparisonOperator.LESS_THAN_OR_EQUAL_TO_THRESHOLD,
    });
  }

  #expectFiles({ name, props: { expectEvery }, variables }: RouteResources): Alarm | undefined {
    if (!expectEvery) return undefined;
    const total = expectEvery.toMinutes({ integral: false });
    const period = periodMinutesFor(total);

    // Where points are missing, an alarm looks further back than its periods. With zeros, none is missing.
    const files = new MathExpression({
      label: "Good files",
      expression: "FILL(files, 0)",
      usingMetrics: { files: this.#metric(METRIC[`${actionOf(variables)}ed`], "Sum", name) },
      period: Duration.minutes(period),
    });
    const listing = this.#command(
      `${this.#pipeline.receiptBucket ? "trace --since 14d" : "ls"}${name ? ` --route ${name}` : ""}`,
    );
    const description = `No upload has succeeded${name ? ` on route ${name}` : ""} for ${expectEvery.toHumanString()}. To see the last ones, run ${listing}`;
    return this.#alarm(`Overdue${idOfRoute(name)}`, files, 1, description, {
      alarmName: `${this.#pipeline.serviceName}-${name ?? "default"}-overdue`,
      evaluationPeriods: total / period,
      comparisonOperator: ComparisonOperator.LESS_THAN_THRESHOLD,
      treatMissingData: TreatMissingData.BREACHING,
    });
  }

  #metric(metricName: string, statistic = "Sum", route?: string): Metric {
    const dimensionsMap = { service: this.#pipeline.serviceName, ...(route && { route }) };
    return new Metric({ namespace: METRICS_NAMESPACE, metricName, statistic, dimensionsMap });
  }

  /** A command for an alarm's description, with the options that select this pipeline. */
  #command(call: string): string {
    const { stackName, region } = Stack.of(this);
    const options = `--stack ${stackName} --instance ${this.#pipeline.instance} --region ${region}`;
    return `\`npx bucket-cipher ${call} ${options}\` in a clone of bucket-cipher or a project that has it installed. It is not on npm.`;
  }

  #alarm(id: string, metric: IMetric, threshold: number, alarmDescription: string, more?: Partial<AlarmProps>): Alarm {
    const treatMissingData = TreatMissingData.NOT_BREACHING;
    return new Alarm(this, id, {
      metric,
      threshold,
      alarmDescription,
      treatMissingData,
      evaluationPeriods: 1,
      ...more,
    });
  }
}
