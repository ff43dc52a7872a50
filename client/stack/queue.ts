import { GetQueueAttributesCommand, SendMessageBatchCommand } from "@aws-sdk/client-sqs";
import type { Deployment } from "./deployment.ts";

/** The most messages that one SQS call takes. */
export const MAX_BATCH = 10;

export async function* batchesOf<T>(items: AsyncIterable<T> | Iterable<T>): AsyncIterable<T[]> {
  const batch: T[] = [];
  for await (const item of items) {
    if (batch.push(item) === MAX_BATCH) yield batch.splice(0);
  }
  if (batch.length > 0) yield batch;
}

export async function queueDepth(
  { sqs, signal }: Deployment,
  queueUrl: string,
): Promise<{ waiting: number; inProgress: number }> {
  const command = new GetQueueAttributesCommand({
    QueueUrl: queueUrl,
    AttributeNames: ["ApproximateNumberOfMessages", "ApproximateNumberOfMessagesNotVisible"],
  });
  const { Attributes } = await sqs.send(command, { abortSignal: signal });
  return {
    waiting: Number(Attributes?.ApproximateNumberOfMessages),
    inProgress: Number(Attributes?.ApproximateNumberOfMessagesNotVisible),
  };
}

/** Sends one batch to the function's queue. Returns, for each message, why the queue refused it, if it did. */
export async function enqueue(
  { sqs, outputs, signal }: Deployment,
  bodies: readonly string[],
): Promise<(string | undefined)[]> {
  const entries = bodies.map((body, index) => ({ Id: String(index), MessageBody: body }));
  const command = new SendMessageBatchCommand({ QueueUrl: outputs.QueueUrl, Entries: entries });
  const { Failed = [] } = await sqs.send(command, { abortSignal: signal });
  return entries.map(({ Id }) => {
    const refusal = Failed.find((failed) => failed.Id === Id);
    return refusal && `the queue refused a message (${refusal.Code})`;
  });
}
