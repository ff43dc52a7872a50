/** Bringing a message back for another try. */
import { ChangeMessageVisibilityCommand, SendMessageCommand } from "@aws-sdk/client-sqs";
import type { SQSRecord } from "aws-lambda";
import { MAX_TRIES } from "../../lib/contract/environment.ts";
import type { ObjectEvent } from "../../lib/contract/messages.ts";
import type { Services } from "../runtime/services.ts";

const FIRST_RETRY_SECONDS = 5;
const MAX_RETRY_SECONDS = 600;

/** For this long after versioning is turned on, S3 may answer 404 for a new object. */
const VERSIONING_DELAY_MS = 15 * 60_000;

/** The message attribute in which a copy carries the failures of its original. */
const EARLIER_TRIES = "earlierTries";

/** The message attribute that counts the copies. Lambda takes a chain of about 16 for a loop, and drops the message. */
const COPIES = "copies";
const MAX_COPIES = 5;

/** Which try of a message this is, counted from 1. */
export function tryNumber(message: SQSRecord): number {
  return (Number(message.attributes?.ApproximateReceiveCount) || 1) + countIn(message, EARLIER_TRIES);
}

export function mayRequeue(message: SQSRecord): boolean {
  return countIn(message, COPIES) < MAX_COPIES;
}

/** Whether an upload that cannot be found may still appear. Only a versioned bucket's events name a version. */
export function mayYetAppear({ upload }: ObjectEvent, message?: SQSRecord): boolean {
  if (!upload?.version || upload.version === "null" || (message && tryNumber(message) >= MAX_TRIES)) return false;
  const time = Date.parse(upload.time ?? "") || Number(message?.attributes?.SentTimestamp) || Date.now();
  return Date.now() - time < VERSIONING_DELAY_MS;
}

/** Shortens the message's visibility timeout. Patient tries together outlast VERSIONING_DELAY_MS. */
export async function redeliverSoon(
  services: Services,
  message: SQSRecord,
  isPatient: boolean,
  abortSignal: AbortSignal,
): Promise<void> {
  const backoff = Math.min(FIRST_RETRY_SECONDS * 2 ** (tryNumber(message) - (isPatient ? 0 : 1)), MAX_RETRY_SECONDS);
  const command = new ChangeMessageVisibilityCommand({
    QueueUrl: queueUrlOf(services, message),
    ReceiptHandle: message.receiptHandle,
    VisibilityTimeout: Math.round(backoff * (1 + Math.random() / 4)),
  });
  await services.sqs.send(command, { abortSignal });
}

/** SQS counts every delivery, so the only way not to count this one is to send a copy. */
export async function requeueUncounted(
  services: Services,
  message: SQSRecord,
  abortSignal: AbortSignal,
): Promise<void> {
  const command = new SendMessageCommand({
    QueueUrl: queueUrlOf(services, message),
    MessageBody: message.body,
    MessageAttributes: {
      [EARLIER_TRIES]: { DataType: "Number", StringValue: String(tryNumber(message) - 1) },
      [COPIES]: { DataType: "Number", StringValue: String(countIn(message, COPIES) + 1) },
    },
  });
  await services.sqs.send(command, { abortSignal });
}

function countIn({ messageAttributes }: SQSRecord, name: string): number {
  return Number(messageAttributes?.[name]?.stringValue) || 0;
}

function queueUrlOf({ env }: Services, message: SQSRecord): string {
  if (env.QUEUE_URL) return env.QUEUE_URL;
  const [, , , region, account, name] = message.eventSourceARN.split(":");
  return `https://sqs.${region}.amazonaws.com/${account}/${name}`;
}
