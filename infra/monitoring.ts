import { Duration } from "aws-cdk-lib";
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
import { SnsAction } from "aws-cdk-lib/aws-cloudwatch-actions";
import { Rule, RuleTargetInput, Schedule } from "aws-cdk-lib/aws-events";
import { LambdaFunction } from "aws-cdk-lib/aws-events-targets";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import type { IStateMachine } from "aws-cdk-lib/aws-stepfunctions";
import { Construct } from "constructs";
import { KEY_CHECK } from "../functions/contract/messages.ts";
import { EXPIRY_WARNING_DAYS, METRIC, METRICS_NAMESPACE } from "../functions/contract/metrics.ts";
import type { Pipeline } from "./pipeline.ts";

/** Longer than all the retries of a passing failure take. */
const MAX_QUEUE_AGE = Duration.minutes(30);

interface Watched {
  readonly processObject: IFunction;
  readonly task: IFunction;
  readonly stateMachine: IStateMachine;
}

export class Monitoring extends Construct {
  readonly alarms: Alarm[];

  constructor(scope: Construct, id: string, pipeline: Pipeline, watched: Watched, topic?: ITopic) {
    super(scope, id);
    const { processObject, task, stateMachine } = watched;
    const ours = (metricName: string, statistic = "Sum"): Metric =>
      new Metric({
        namespace: METRICS_NAMESPACE,
        metricName,
        statistic,
        dimensionsMap: { service: pipeline.serviceName },
      });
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

    this.alarms = [
      this.#alarm("DeadLetters", deadLetters, 1, "An object failed. `bucket-cipher status` shows which, and why."),
      this.#alarm(
        "QueueAge",
        queueAge,
        MAX_QUEUE_AGE.toSeconds(),
        "Uploads are waiting. See the function's log and throttles.",
      ),
      this.#alarm("FailedExecutions", failedExecutions, 1, "A large object failed. Run `bucket-cipher status`."),
      // The queue's age leaves out messages that keep coming back, so it is quiet during a crash loop.
      this.#alarm("FunctionErrors", processObject.metricErrors(), 1, "The function crashed or timed out. See its log."),
      // A task's error is also how it asks to be tried again, so only errors that go on count.
      this.#alarm("TaskErrors", task.metricErrors(), 1, "Fan-out tasks keep failing. See their log.", {
        evaluationPeriods: 3,
      }),
      ...(pipeline.cipher.usesOpenPgp ? [this.#watchExpiry(processObject, ours(METRIC.keyDaysLeft, "Minimum"))] : []),
    ];
    if (topic) for (const alarm of this.alarms) alarm.addAlarmAction(new SnsAction(topic));

    const done = pipeline.cipher.environment.DECRYPT_KEY_SECRET_ID ? "decrypted" : "encrypted";
    const graph = (title: string, left: IMetric[], right?: IMetric[]): GraphWidget =>
      new GraphWidget({ title, left, right, width: 12 });
    new Dashboard(this, "Dashboard", {
      widgets: [
        [new AlarmStatusWidget({ alarms: this.alarms, width: 24, height: 2 })],
        [
          graph("Objects", [ours(METRIC[done]), ours(METRIC["fanned out"]), ours(METRIC.skipped)]),
          graph("Bytes", [ours(METRIC[`${done}Bytes`])]),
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
    const description = `An OpenPGP key expires within ${EXPIRY_WARNING_DAYS} days. Get a renewed one.`;
    return this.#alarm("KeyExpiry", daysLeft.with({ period: Duration.days(1) }), EXPIRY_WARNING_DAYS, description, {
      comparisonOperator: ComparisonOperator.LESS_THAN_OR_EQUAL_TO_THRESHOLD,
    });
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
