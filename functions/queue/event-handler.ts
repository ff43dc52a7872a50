import { BatchProcessor, EventType, processPartialResponse } from "@aws-lambda-powertools/batch";
import type { SQSBatchResponse, SQSEvent, SQSRecord } from "aws-lambda";
import { MAX_DELIVERIES } from "../contract/environment.ts";
import { addressesIn, addressesInMessage } from "../contract/messages.ts";
import { type Invocation, withDeadline } from "../runtime/deadline.ts";
import type { Failure, Report } from "../runtime/reporter.ts";
import type { Services } from "../runtime/services.ts";
import { deliveryCount, redeliverSoon, sendDeadLetter } from "../runtime/sqs.ts";
import type { Outcome } from "../transfer/commit.ts";
import { describeError, isLasting } from "../transfer/errors.ts";
import type { Address } from "../transfer/read.ts";
import type { Deadline } from "../transfer/transfer.ts";
import { objectProcessor } from "./object-processor.ts";

export type EventHandler = (event: unknown, invocation?: Invocation) => Promise<SQSBatchResponse | undefined>;

/** Takes S3 events in an SQS batch, answering with the messages that failed, or direct, throwing on failure. */
export function eventHandler(services: Services): EventHandler {
  const processObject = objectProcessor(services);
  return (event, invocation) =>
    withDeadline(invocation, async (deadline) => {
      const batch = new Batch(services, deadline, (address) => processObject(address, deadline));
      if (!isFromSqs(event)) return void (await batch.handleDirect(event));
      const handle = (message: SQSRecord): Promise<void> => batch.handleMessage(message);
      return processPartialResponse(event, handle, new BatchProcessor(EventType.SQS), {
        throwOnFullBatchFailure: false,
      });
    });
}

function isFromSqs(event: unknown): event is SQSEvent {
  return (event as Partial<SQSEvent> | null)?.Records?.[0]?.messageId !== undefined;
}

/** The events of one invocation. */
class Batch {
  readonly #services: Services;
  readonly #deadline: Deadline;
  readonly #process: (address: Address) => Promise<Outcome>;
  readonly #started = new Map<string, Promise<Outcome>>();

  constructor(services: Services, deadline: Deadline, process: (address: Address) => Promise<Outcome>) {
    this.#services = services;
    this.#deadline = deadline;
    this.#process = process;
  }

  async handleDirect(event: unknown): Promise<void> {
    const failures = await this.#lookAt(() => addressesIn(event));
    if (failures.length > 0) throw new Error(causeOf(failures));
  }

  /** Returns if the message is done with, and throws if it is to come back. */
  async handleMessage(message: SQSRecord): Promise<void> {
    const { env, sqs, reporter } = this.#services;
    const failures = await this.#lookAt(() => addressesInMessage(message.body), message);
    if (failures.length === 0) return;

    const cause = causeOf(failures);
    const warn = (error: unknown): void => reporter.warn(describeError(error));
    const queueUrl = env.DEAD_LETTER_QUEUE_URL;
    if (queueUrl && failures.every(({ result }) => result === "failed")) {
      try {
        return await sendDeadLetter(sqs, { queueUrl, body: message.body, cause }, this.#deadline.cleanup);
      } catch (error) {
        warn(error);
      }
    }
    await redeliverSoon(sqs, message, env.QUEUE_URL, this.#deadline.cleanup).catch(warn);
    throw new Error(cause);
  }

  /** Reports on every object that an event names, and returns the failures. */
  async #lookAt(parse: () => Address[], message?: SQSRecord): Promise<Failure[]> {
    let reports: Report[];
    try {
      reports = await Promise.all(parse().map((address) => this.#lookAtObject(address, message)));
    } catch (error) {
      reports = [failureOf(error, message)];
    }
    if (reports.length === 0) reports = [{ result: "skipped", reason: "test event" }];
    for (const report of reports) this.#services.reporter.report(report);
    return reports.filter((report) => "cause" in report);
  }

  async #lookAtObject(address: Address, message?: SQSRecord): Promise<Report> {
    const startedAt = Date.now();
    // All these events predate the first look at their key, so that look serves for each of them.
    const id = `${address.bucket}/${address.key}`;
    const first = this.#started.get(id);
    if (!first) this.#started.set(id, this.#process(address));
    const result = await (this.#started.get(id) as Promise<Outcome>).then(
      (outcome): Outcome => (first ? { result: "skipped", reason: "repeated in this batch" } : outcome),
      (error) => failureOf(error, message),
    );
    const sentAt = Number(message?.attributes?.SentTimestamp);
    return {
      ...result,
      ...address,
      durationMs: Date.now() - startedAt,
      lagMs: sentAt ? Date.now() - sentAt : undefined,
    };
  }
}

function failureOf(error: unknown, message?: SQSRecord): Failure {
  const cause = describeError(error);
  if (isLasting(error)) return { result: "failed", cause };
  const isLastTry = message !== undefined && deliveryCount(message) >= MAX_DELIVERIES;
  return isLastTry
    ? { result: "failed", cause: `gave up after ${MAX_DELIVERIES} tries: ${cause}` }
    : { result: "retrying", cause };
}

function causeOf(failures: Failure[]): string {
  return failures.map(({ cause }) => cause).join("; ");
}
