import type { Message as SqsMessage } from "@aws-sdk/client-sqs";
import {
  CreateQueueCommand,
  DeleteMessageBatchCommand,
  ReceiveMessageCommand,
  type SQSClient,
} from "@aws-sdk/client-sqs";
import type { SQSBatchResponse } from "aws-lambda";
import type { EventHandler } from "../functions/queue/event-handler.ts";
import { MAX_RECEIVE_COUNT, VISIBILITY_TIMEOUT_SECONDS } from "../lib/contract/environment.ts";
import { DEAD_LETTER_QUEUE, INBOX, OUTPUT, QUEUE, queueArn, WORK } from "./address.ts";
import type { Store } from "./emulator/store.ts";

/** Creates the buckets and queues, joined as they are in the stack. */
export async function createResources(store: Store, sqs: SQSClient): Promise<void> {
  await sqs.send(new CreateQueueCommand({ QueueName: DEAD_LETTER_QUEUE }));
  const redrive = { deadLetterTargetArn: queueArn(DEAD_LETTER_QUEUE), maxReceiveCount: MAX_RECEIVE_COUNT };
  const attributes = { VisibilityTimeout: String(VISIBILITY_TIMEOUT_SECONDS), RedrivePolicy: JSON.stringify(redrive) };
  await sqs.send(new CreateQueueCommand({ QueueName: QUEUE, Attributes: attributes }));
  for (const bucket of [INBOX, OUTPUT, WORK]) store.createBucket(bucket);
  store.putBucketNotificationConfiguration(INBOX, {
    queueConfigurations: [{ id: "uploads", arn: queueArn(QUEUE), events: ["s3:ObjectCreated:*"], filterRules: [] }],
    topicConfigurations: [],
  });
}

/** Does once what Lambda's event source does: hands a batch over, and deletes the messages that succeed. */
export async function deliverBatch(
  sqs: SQSClient,
  queueUrl: string,
  handler: EventHandler,
  abortSignal?: AbortSignal,
): Promise<void> {
  const receive = new ReceiveMessageCommand({
    QueueUrl: queueUrl,
    MaxNumberOfMessages: 10,
    WaitTimeSeconds: 1,
    MessageSystemAttributeNames: ["All"],
    MessageAttributeNames: ["All"],
  });
  const { Messages = [] } = await sqs.send(receive, { abortSignal });
  if (Messages.length === 0) return;

  const answer = (await handler({ Records: Messages.map(recordOf) })) as SQSBatchResponse | undefined;
  const failed = new Set(answer?.batchItemFailures.map(({ itemIdentifier }) => itemIdentifier));
  const done = Messages.filter(({ MessageId = "" }) => !failed.has(MessageId));
  const entries = done.map(({ MessageId, ReceiptHandle }) => ({ Id: MessageId, ReceiptHandle }));
  if (entries.length > 0) await sqs.send(new DeleteMessageBatchCommand({ QueueUrl: queueUrl, Entries: entries }));
}

/** An SQS message as a Lambda event record. */
function recordOf({ MessageId, ReceiptHandle, Body, Attributes, MessageAttributes = {} }: SqsMessage): object {
  const named = Object.entries(MessageAttributes).map(([name, { StringValue }]) => [
    name,
    { stringValue: StringValue },
  ]);
  return {
    messageId: MessageId,
    receiptHandle: ReceiptHandle,
    body: Body,
    attributes: Attributes,
    messageAttributes: Object.fromEntries(named),
    eventSource: "aws:sqs",
    eventSourceARN: queueArn(QUEUE),
  };
}
