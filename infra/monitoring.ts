import { Duration } from "aws-cdk-lib";
import {
  Alarm,
  AlarmStatusWidget,
  Dashboard,
  GraphWidget,
  type IMetric,
  MathExpression,
  Metric,
  TreatMissingData,
} from "aws-cdk-lib/aws-cloudwatch";
import { SnsAction } from "aws-cdk-lib/aws-cloudwatch-actions";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import type { IStateMachine } from "aws-cdk-lib/aws-stepfunctions";
import { Construct } from "constructs";
import { METRIC, METRICS_NAMESPACE } from "../functions/contract/metrics.ts";
import type { Pipeline } from "./cipher-function.ts";

/** Longer than all the retries of a passing failure take. */
const MAX_QUEUE_AGE = Duration.minutes(30);

export class Monitoring extends Construct {
  constructor(scope: Construct, id: string, pipeline: Pipeline, stateMachine: IStateMachine, topic?: ITopic) {
    super(scope, id);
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

    const alarms = [
      this.#alarm("DeadLetters", deadLetters, 1, "An object failed. `bucket-cipher status` shows which, and why."),
      this.#alarm(
        "QueueAge",
        queueAge,
        MAX_QUEUE_AGE.toSeconds(),
        "Uploads are waiting. See the function's log and throttles.",
      ),
      this.#alarm("FailedExecutions", failedExecutions, 1, "A large object failed. Run `bucket-cipher status`."),
    ];
    if (topic) for (const alarm of alarms) alarm.addAlarmAction(new SnsAction(topic));

    const ours = (metricName: string, statistic = "Sum"): Metric =>
      new Metric({
        namespace: METRICS_NAMESPACE,
        metricName,
        statistic,
        dimensionsMap: { service: pipeline.serviceName },
      });
    const graph = (title: string, left: IMetric[], right?: IMetric[]): GraphWidget =>
      new GraphWidget({ title, left, right, width: 12 });
    new Dashboard(this, "Dashboard", {
      widgets: [
        [new AlarmStatusWidget({ alarms, width: 24, height: 2 })],
        [
          graph("Objects", [ours(METRIC.encrypted), ours(METRIC["fanned out"]), ours(METRIC.skipped)]),
          graph("Bytes", [ours(METRIC.bytes)]),
        ],
        [
          graph("Lag", [ours(METRIC.lag, "p50"), ours(METRIC.lag, "p99")], [queueAge]),
          graph("Failures", [ours(METRIC.failed), ours(METRIC.retrying), deadLetters, failedExecutions]),
        ],
      ],
    });
  }

  #alarm(id: string, metric: IMetric, threshold: number, alarmDescription: string): Alarm {
    const treatMissingData = TreatMissingData.NOT_BREACHING;
    return new Alarm(this, id, { metric, threshold, alarmDescription, treatMissingData, evaluationPeriods: 1 });
  }
}
