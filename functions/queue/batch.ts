import type { SQSRecord } from "aws-lambda";
import { uploaderIn } from "../commit/record.ts";
import type { Outcome } from "../commit/run.ts";
import { describeError, isLasting } from "../contract/aws-errors.ts";
import { MAX_TRIES } from "../contract/environment.ts";
import { type Hint, hintsIn, hintsInMessage, messageFor } from "../contract/messages.ts";
import { routeFor } from "../contract/routing.ts";
import { recordFailure, type Upload } from "../runtime/delivery.ts";
import type { Failure, Report } from "../runtime/reporter.ts";
import { causeIn } from "../runtime/routes.ts";
import type { Services } from "../runtime/services.ts";
import { sendDeadLetter } from "../runtime/sqs.ts";
import type { Deadline } from "../transfer/destination.ts";
import { NotStartedError, type ObjectProcessor } from "./object-processor.ts";
import { mayRequeue, redeliverSoon, requeueUncounted, tryNumber } from "./redelivery.ts";

const SOURCE_KEPT =
  "its output is done, but the source is not removed while a multipart upload to the same name is open; finish or abort that upload";

type Failed = Report & Failure;

/** The events of one invocation. */
export class Batch {
  readonly #services: Services;
  readonly #deadline: Deadline;
  readonly #process: ObjectProcessor;
  readonly #hints: Hint[] = [];
  readonly #started = new Map<string, Promise<Outcome>>();

  constructor(services: Services, deadline: Deadline, process: ObjectProcessor) {
    this.#services = services;
    this.#deadline = deadline;
    this.#process = process;
  }

  async handleDirect(event: unknown): Promise<void> {
    const failures = failuresIn(await this.#lookAt(() => hintsIn(event)));
    if (failures.length > 0) throw new Error(causeOf(failures));
  }

  /** Returns if the message is done with, and throws if it is to come back. */
  async handleMessage(message: SQSRecord): Promise<void> {
    const { env, sqs, reporter } = this.#services;
    const { cleanup } = this.#deadline;
    const reports = await this.#lookAt(() => hintsInMessage(message.body), message);
    const failures = failuresIn(reports);
    if (failures.length === 0) return;

    const cause = causeOf(failures);
    const warn = (error: unknown): void => reporter.warn(describeError(error));
    const queueUrl = env.DEAD_LETTER_QUEUE_URL;
    try {
      if (failures.every(({ isUnstarted }) => isUnstarted)) {
        return await requeueUncounted(this.#services, message, cleanup);
      }
      if (queueUrl && failures.every(({ result }) => result === "failed")) {
        // A dead letter names only what failed.
        const body = failures.length === reports.length ? message.body : messageFor(...(failures as Hint[]));
        return await sendDeadLetter(sqs, { queueUrl, body, cause }, cleanup);
      }
    } catch (error) {
      warn(error);
    }
    await redeliverSoon(this.#services, message, cleanup).catch(warn);
    throw new Error(cause);
  }

  /** Reports on every object that an event names. */
  async #lookAt(parse: () => Hint[], message?: SQSRecord): Promise<Report[]> {
    let reports: Report[];
    try {
      reports = (await Promise.all(parse().map((hint) => this.#lookAtObject(hint, message)))).flat();
    } catch (error) {
      reports = [failureOf(error, message)];
    }
    if (reports.length === 0) reports = [{ result: "skipped", reason: "test event" }];
    for (const report of reports) this.#services.reporter.report(report);
    return reports;
  }

  async #lookAtObject(hint: Hint, message?: SQSRecord): Promise<Report[]> {
    const { bucket, key } = hint;
    const startedAt = Date.now();
    const upload: Upload = { bucket, key, uploaderOf: (source) => uploaderIn(this.#hints, source) };
    // All these events were sent before the first look at their object, so that look serves for each of them.
    const id = `${bucket}/${key}`;
    const first = this.#started.get(id);
    const look = first ?? this.#process(upload, this.#deadline, hint.size);
    this.#hints.push(hint);
    this.#started.set(id, look);
    const results = await look.then(
      ({ isSourceKept, ...outcome }): (Outcome | Failure)[] => {
        if (first) return [{ result: "skipped", reason: "repeated in this batch" }];
        return isSourceKept ? [outcome, failureOf(new Error(SOURCE_KEPT), message)] : [outcome];
      },
      async (error) => [await this.#recorded(upload, failureOf(error, message), message)],
    );
    const route = routeFor(this.#services.routes, key);
    const sentAt = Number(message?.attributes?.SentTimestamp);
    const times = { durationMs: Date.now() - startedAt, lagMs: sentAt ? Date.now() - sentAt : undefined };
    return results.map((result) => ({
      ...result,
      ...("cause" in result && { cause: causeIn(route, result.cause) }),
      route: route?.name,
      bucket,
      key,
      ...times,
    }));
  }

  /** A failure is final only once it has its receipt, or has had all its tries. */
  async #recorded(upload: Upload, failure: Failure, message?: SQSRecord): Promise<Failure> {
    try {
      if (failure.result === "failed") await recordFailure(this.#services, upload, failure.cause, this.#deadline);
      return failure;
    } catch (error) {
      return failureOf(
        new Error(`${failure.cause}; its receipt could not be written: ${describeError(error)}`),
        message,
      );
    }
  }
}

function failureOf(error: unknown, message?: SQSRecord): Failure {
  const cause = describeError(error);
  if (isLasting(error)) return { result: "failed", cause };
  if (error instanceof NotStartedError && (!message || mayRequeue(message))) {
    return { result: "retrying", cause, isUnstarted: true };
  }
  const isLastTry = message !== undefined && tryNumber(message) >= MAX_TRIES;
  return isLastTry
    ? { result: "failed", cause: `gave up after ${MAX_TRIES} tries: ${cause}` }
    : { result: "retrying", cause };
}

function failuresIn(reports: Report[]): Failed[] {
  return reports.filter((report) => "cause" in report);
}

function causeOf(failures: Failure[]): string {
  return failures.map(({ cause }) => cause).join("; ");
}
