import {
  ChangeMessageVisibilityCommand,
  SendMessageCommand,
  SQSClient,
  type SQSClientConfig,
} from "@aws-sdk/client-sqs";
import type { SQSRecord } from "aws-lambda";
import { type Connection, createClient } from "./clients.ts";

/** The message attribute that says why a dead letter failed. */
export const CAUSE_ATTRIBUTE = "cause";

const FIRST_RETRY_SECONDS = 5;
const MAX_RETRY_SECONDS = 600;

export function createSqsClient(connection: Connection): SQSClient {
  return createClient<SQSClient, SQSClientConfig & Connection>(SQSClient, {
    ...connection,
    useQueueUrlAsEndpoint: false,
  });
}

export async function sendDeadLetter(
  sqs: SQSClient,
  letter: { readonly queueUrl: string; readonly body: string; readonly cause: string },
  abortSignal: AbortSignal,
): Promise<void> {
  // A cause can quote an object's key, and SQS refuses some of the characters that a key may hold.
  const cause = letter.cause.slice(0, 4096).replace(/[\p{Cc}\p{Cs}\uFFFE\uFFFF]/gu, "\uFFFD");
  const command = new SendMessageCommand({
    QueueUrl: letter.queueUrl,
    MessageBody: letter.body,
    MessageAttributes: { [CAUSE_ATTRIBUTE]: { DataType: "String", StringValue: cause } },
  });
  await sqs.send(command, { abortSignal });
}

export function deliveryCount(message: SQSRecord): number {
  return Number(message.attributes?.ApproximateReceiveCount) || 1;
}

/** Brings a message back after a backoff. Left alone, it would wait out the whole visibility timeout. */
export async function redeliverSoon(
  sqs: SQSClient,
  message: SQSRecord,
  queueUrl: string | undefined,
  abortSignal: AbortSignal,
): Promise<void> {
  const [, , , region, account, name] = message.eventSourceARN.split(":");
  const backoff = Math.min(FIRST_RETRY_SECONDS * 2 ** (deliveryCount(message) - 1), MAX_RETRY_SECONDS);
  const command = new ChangeMessageVisibilityCommand({
    QueueUrl: queueUrl ?? `https://sqs.${region}.amazonaws.com/${account}/${name}`,
    ReceiptHandle: message.receiptHandle,
    VisibilityTimeout: Math.round(backoff * (1 + Math.random() / 4)),
  });
  await sqs.send(command, { abortSignal });
}
