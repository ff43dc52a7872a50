import type { SQSRecord } from "aws-lambda";
import { sendDeadLetter } from "../../lib/aws/sqs.ts";
import { describeError, isPermanent } from "../../lib/contract/aws-errors.ts";
import { MAX_TRIES } from "../../lib/contract/environment.ts";
import {
  announces,
  eventsIn,
  eventsInMessage,
  type FailedRead,
  messageFor,
  type ObjectEvent,
} from "../../lib/contract/messages.ts";
import type { Uploader } from "../../lib/contract/receipt.ts";
import type { Address } from "../../lib/contract/routing.ts";
import { routeFor } from "../../lib/contract/routing.ts";
import { safeRefOf, type Upload } from "../../lib/provenance/upload-id.ts";
import type { Deadline } from "../../lib/transfer/destination.ts";
import { hasDeleteMarker } from "../../lib/transfer/head.ts";
import { type ObjectOutcome, type RunResult, type StepFailure, skipped } from "../commit/run.ts";
import type { Request } from "../runtime/delivery.ts";
import { recordFinalFailure } from "../runtime/final-failure.ts";
import type { FailureReport, Report } from "../runtime/reporter.ts";
import { causeIn } from "../runtime/routes.ts";
import type { Services } from "../runtime/services.ts";
import { NotStartedError, type ObjectProcessor } from "./object-processor.ts";
import { mayRequeue, mayYetAppear, redeliverSoon, requeueUncounted, tryNumber } from "./redelivery.ts";

const NOT_VISIBLE: FailureReport = {
  result: "retrying",
  cause: "S3 does not show this upload, as can happen for 15 minutes after versioning is turned on",
  isHidden: true,
};

/** A report, and the part of the event that it is about. */
interface EventReport {
  readonly report: Report;
  readonly event?: ObjectEvent;
  readonly read?: FailedRead;
}

type Failed = EventReport & { readonly report: FailureReport };

/** The events of one invocation. */
export class Batch {
  readonly #services: Services;
  readonly #deadline: Deadline;
  readonly #process: ObjectProcessor;
  readonly #events: ObjectEvent[] = [];
  readonly #started = new Map<string, Promise<RunResult>>();

  constructor(services: Services, deadline: Deadline, process: ObjectProcessor) {
    this.#services = services;
    this.#deadline = deadline;
    this.#process = process;
  }

  async handleDirect(payload: unknown): Promise<void> {
    const failures = failuresAmong(await this.#handleEvents(() => eventsIn(payload)));
    if (failures.length > 0) throw new Error(joinCauses(failures));
  }

  /** Returns if the message is done with, and throws if it is to come back. */
  async handleMessage(message: SQSRecord): Promise<void> {
    const { env, sqs, reporter } = this.#services;
    const { cleanup } = this.#deadline;
    const reports = await this.#handleEvents(() => eventsInMessage(message.body), message);
    const failures = failuresAmong(reports);
    if (failures.length === 0) return;

    const cause = joinCauses(failures);
    const warn = (error: unknown): void => reporter.warn(describeError(error));
    const queueUrl = env.DEAD_LETTER_QUEUE_URL;
    try {
      if (failures.every(({ report }) => report.isUnstarted)) {
        return await requeueUncounted(this.#services, message, cleanup);
      }
      if (queueUrl && failures.every(({ report }) => report.result === "failed")) {
        // A dead letter names only what failed.
        const events = new Set(failures.map(({ event }) => event));
        const isAll = reports.every(({ event }) => events.has(event));
        const body = isAll ? message.body : messageFor(...(events as Set<ObjectEvent>));
        const reads = failures.flatMap(({ read }) => read ?? []);
        const route = failures[0]?.report.route;
        return await sendDeadLetter(sqs, { queueUrl, body, cause, reads, route }, cleanup);
      }
    } catch (error) {
      warn(error);
    }
    const isPatient = failures.some(({ report }) => report.isHidden);
    await redeliverSoon(this.#services, message, isPatient, cleanup).catch(warn);
    throw new Error(cause);
  }

  /** Reports on every object that an event names. */
  async #handleEvents(parse: () => ObjectEvent[], message?: SQSRecord): Promise<EventReport[]> {
    let reports: EventReport[];
    try {
      reports = (await Promise.all(parse().map((event) => this.#handleObject(event, message)))).flat();
    } catch (error) {
      reports = [{ report: reportOf(error, message) }];
    }
    if (reports.length === 0) reports = [{ report: skipped("test event") }];
    for (const { report } of reports) this.#services.reporter.report(report);
    return reports;
  }

  async #handleObject(event: ObjectEvent, message?: SQSRecord): Promise<EventReport[]> {
    const { bucket, key } = event;
    const startedAt = Date.now();
    const canWait = message !== undefined && tryNumber(message) === 1;
    const request = { from: { bucket, key }, deadline: this.#deadline, uploaderOf: this.#uploaderOf, canWait };
    // All these events were sent before the first HEAD of their object, so one run serves them all.
    const id = `${bucket}/${key}`;
    const first = this.#started.get(id);
    const processing = first ?? this.#process(request, event.size);
    this.#events.push(event);
    this.#started.set(id, processing);
    const { outcome, failure, isUnseen } = await processing;

    const isHidden = isUnseen && mayYetAppear(event, message) && !(await this.#isAccountedFor(event));
    const results: (ObjectOutcome | FailureReport)[] = isHidden ? [NOT_VISIBLE] : [];
    if (failure) results.push(await this.#recorded(request, failure, message));
    if (outcome && !first && !(isHidden && outcome.result === "skipped")) results.unshift(outcome);
    if (results.length === 0) results.push(skipped("repeated in this batch"));

    const route = routeFor(this.#services.routes, key);
    const sentAt = Number(message?.attributes?.SentTimestamp);
    const times = { durationMs: Date.now() - startedAt, lagMs: sentAt ? Date.now() - sentAt : undefined };
    const read = failure && failedReadOf(failure);
    return results.map((result) => {
      const named = "cause" in result ? { ...result, cause: causeIn(route, result.cause) } : result;
      return { event, read, report: { ...named, route: route?.name, bucket, key, ...times } };
    });
  }

  /** Whether an event's missing object is explained: it was deleted, or the name's other decoding is the right one. */
  async #isAccountedFor(event: ObjectEvent): Promise<boolean> {
    const { bucket, key, otherReading } = event;
    if (otherReading === undefined) return this.#isDeleted({ bucket, key });
    const { seen } = (await this.#started.get(`${bucket}/${otherReading}`)) ?? {};
    if (seen && isAsNewAs(seen, event)) return true;
    return (await this.#isDeleted({ bucket, key })) || this.#isDeleted({ bucket, key: otherReading });
  }

  #isDeleted(address: Address): Promise<boolean> {
    return hasDeleteMarker(this.#services.s3, address, this.#deadline.work).catch(() => false);
  }

  /** If two people have uploaded the same bytes within a second, neither is named. */
  readonly #uploaderOf = (upload: Upload): Uploader | undefined => {
    const events = this.#events.filter((event) => announces(event, upload));
    const uploaders = events.map(({ upload }) => ({ principal: upload?.principal, ip: upload?.ip }));
    return new Set(uploaders.map((each) => JSON.stringify(each))).size === 1 ? uploaders[0] : undefined;
  };

  /** A failure is final only once it has its receipt, or has had all its tries. */
  async #recorded(request: Request, failure: StepFailure, message?: SQSRecord): Promise<FailureReport> {
    const { step, upload, isDelivered, error } = failure;
    const report = { ...reportOf(error, message), step };
    if (report.result !== "failed" || isDelivered) return report;
    try {
      await recordFinalFailure(this.#services, request, upload, report.cause);
      return report;
    } catch (error) {
      return reportOf(new Error(`${report.cause}; its receipt could not be written: ${describeError(error)}`), message);
    }
  }
}

function reportOf(error: unknown, message?: SQSRecord): FailureReport {
  const cause = describeError(error);
  if (isPermanent(error)) return { result: "failed", cause };
  if (error instanceof NotStartedError && (!message || mayRequeue(message))) {
    return { result: "retrying", cause, isUnstarted: true };
  }
  const isLastTry = message !== undefined && tryNumber(message) >= MAX_TRIES;
  return isLastTry
    ? { result: "failed", cause: `gave up after ${MAX_TRIES} tries: ${cause}` }
    : { result: "retrying", cause };
}

function failedReadOf({ upload, isDelivered, step }: StepFailure): FailedRead | undefined {
  if (!upload) return undefined;
  const { key, id, version, size, modifiedMs } = safeRefOf(upload);
  return { key, id, version, size, modifiedMs, isDelivered, step };
}

/** Whether this is the upload that an event announces, or a later one. */
function isAsNewAs(seen: NonNullable<RunResult["seen"]>, { upload = {} }: ObjectEvent): boolean {
  return seen.version === upload.version || seen.modifiedMs >= Date.parse(upload.time ?? "");
}

function failuresAmong(reports: EventReport[]): Failed[] {
  return reports.filter((answer): answer is Failed => "cause" in answer.report);
}

function joinCauses(failures: Failed[]): string {
  return failures.map(({ report }) => report.cause).join("; ");
}
