import { setFlagsFromString } from "node:v8";
import { Logger } from "@aws-lambda-powertools/logger";
import { Metrics, MetricUnit } from "@aws-lambda-powertools/metrics";
import { METRIC, METRICS_NAMESPACE } from "../../lib/contract/metrics.ts";
import type { Invocation } from "./deadline.ts";
import type { Reporter } from "./reporter.ts";

type Handler<Event, Result> = (event: Event, invocation?: Invocation) => Promise<Result>;

/** Makes a Lambda entry point: one structured log line per report, and metrics once per invocation. */
export function lambdaHandler<Event, Result>(
  create: (reporter: Reporter) => Handler<Event, Result>,
): Handler<Event, Result> {
  keepHeapSmall();
  const serviceName = process.env.POWERTOOLS_SERVICE_NAME ?? "bucket-cipher";
  const logger = new Logger({ serviceName });
  const metrics = new Metrics({ serviceName, namespace: METRICS_NAMESPACE });
  let requestId: string | undefined;
  const tagged = (record: Metrics): Metrics => (requestId ? record.addMetadata("requestId", requestId) : record);
  const alone = (): Metrics => tagged(metrics.singleMetric());
  const reporter: Reporter = {
    report(report) {
      const level = report.result === "failed" ? "error" : report.result === "retrying" ? "warn" : "info";
      logger[level](report.result, { ...report });
      tagged(metrics).addMetric(METRIC[report.result], MetricUnit.Count, 1);
      // Each metric with a dimension of its own is billed, so a route gets only the two that matter.
      if (report.route && ("bytes" in report || report.result === "failed")) {
        alone().addDimension("route", report.route).addMetric(METRIC[report.result], MetricUnit.Count, 1);
      }
      if (!("bytes" in report)) return;
      metrics.addMetric(METRIC[`${report.result}Bytes`], MetricUnit.Bytes, report.bytes);
      if (report.lagMs !== undefined) metrics.addMetric(METRIC.lag, MetricUnit.Milliseconds, report.lagMs);
    },
    warn: (message, about) => logger.warn(message, { ...about }),
    expiry({ key, daysLeft }, route) {
      const record = alone().addMetadata("key", key);
      (route ? record.addMetadata("route", route) : record).addMetric(METRIC.keyDaysLeft, MetricUnit.Count, daysLeft);
    },
  };

  let handler: Handler<Event, Result> | undefined;
  return async (event, invocation) => {
    requestId = invocation?.awsRequestId;
    logger.appendKeys({ requestId });
    handler ??= create(reporter);
    try {
      return await handler(event, invocation);
    } finally {
      if (metrics.hasStoredMetrics()) tagged(metrics).publishStoredMetrics();
    }
  };
}

/** Sets V8 flags that together save over 100 MiB in a warm function, and cost no time. */
function keepHeapSmall(): void {
  setFlagsFromString("--semi-space-growth-factor=1");
  // Dead buffers pile up during a collection that is spread over time. Our heap is small enough to collect at once.
  setFlagsFromString("--no-incremental-marking");
}
