import { ChangeMessageVisibilityBatchCommand, ReceiveMessageCommand } from "@aws-sdk/client-sqs";
import { CAUSE_ATTRIBUTE, type Hint, hintsInMessage } from "../../functions/contract/messages.ts";
import { interrupted } from "../terminal/interrupt.ts";
import type { Deployment } from "./deployment.ts";
import { batchesOf, MAX_BATCH, queueDepth } from "./queue.ts";

/** How long the letters stay hidden from others if we die while holding them. */
const HOLD_SECONDS = 120;

const NO_CAUSE = "the function crashed, timed out or was throttled on every try; see its log";

export interface DeadLetter {
  readonly id: string;
  readonly receiptHandle: string;
  readonly body: string;
  /** Empty for a malformed message. */
  readonly hints: Hint[];
  readonly cause: string;
  readonly time: string;
}

/** SQS cannot be browsed. So this receives every letter, holds them during `task`, and lets go of what is left. */
export async function withDeadLetters<T>(
  deployment: Deployment,
  task: (letters: DeadLetter[]) => Promise<T>,
): Promise<T> {
  const { sqs, outputs } = deployment;
  const queueUrl = outputs.DeadLetterQueueUrl;
  const held = new Map<string, DeadLetter>();
  try {
    const { waiting, inProgress } = await queueDepth(sqs, queueUrl);
    for (let emptyPolls = 0; held.size < waiting + inProgress && emptyPolls < 2; ) {
      const before = held.size;
      for (const letter of await receive(deployment)) held.set(letter.id, letter);
      emptyPolls = held.size > before ? 0 : emptyPolls + 1;
    }
    return await task([...held.values()].sort((a, b) => a.time.localeCompare(b.time)));
  } finally {
    for (const letters of batchesOf([...held.values()])) {
      const entries = letters.map(({ id, receiptHandle }) => ({
        Id: id,
        ReceiptHandle: receiptHandle,
        VisibilityTimeout: 0,
      }));
      await sqs.send(new ChangeMessageVisibilityBatchCommand({ QueueUrl: queueUrl, Entries: entries }));
    }
  }
}

export function readDeadLetters(deployment: Deployment): Promise<DeadLetter[]> {
  return withDeadLetters(deployment, async (letters) => letters);
}

async function receive({ sqs, outputs }: Deployment): Promise<DeadLetter[]> {
  interrupted.throwIfAborted();
  const { Messages = [] } = await sqs.send(
    new ReceiveMessageCommand({
      QueueUrl: outputs.DeadLetterQueueUrl,
      MaxNumberOfMessages: MAX_BATCH,
      WaitTimeSeconds: 1,
      VisibilityTimeout: HOLD_SECONDS,
      MessageAttributeNames: [CAUSE_ATTRIBUTE],
      MessageSystemAttributeNames: ["SentTimestamp"],
    }),
  );
  return Messages.map(({ MessageId = "", ReceiptHandle = "", Body = "", MessageAttributes, Attributes }) => ({
    id: MessageId,
    receiptHandle: ReceiptHandle,
    body: Body,
    hints: hintsOrNone(Body),
    cause: MessageAttributes?.[CAUSE_ATTRIBUTE]?.StringValue ?? NO_CAUSE,
    time: new Date(Number(Attributes?.SentTimestamp)).toISOString(),
  }));
}

function hintsOrNone(body: string): Hint[] {
  try {
    return hintsInMessage(body);
  } catch {
    return [];
  }
}
