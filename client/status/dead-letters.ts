import type { Message as SqsMessage } from "@aws-sdk/client-sqs";
import { ChangeMessageVisibilityBatchCommand, ReceiveMessageCommand } from "@aws-sdk/client-sqs";
import pMap from "p-map";
import * as v from "valibot";
import { describeError } from "../../lib/contract/aws-errors.ts";
import {
  CAUSE_ATTRIBUTE,
  decodeKey,
  eventsInMessage,
  type FailedRead,
  type ObjectEvent,
  ROUTE_ATTRIBUTE,
  UPLOADS_ATTRIBUTE,
} from "../../lib/contract/messages.ts";
import { countOf } from "../../lib/contract/text.ts";
import { maybeFlag, maybeText, timeMs, wholeNumber } from "../../lib/receipts/schemas.ts";
import type { Deployment } from "../stack/deployment.ts";
import { batchesOf, MAX_BATCH, queueDepth } from "../stack/queue.ts";

/** The visibility timeout while we hold dead letters, and so how long they stay hidden if we die. */
const HOLD_SECONDS = 120;
const HOLD_SECONDS_PER_LETTER = 0.1;
const MAX_HOLD_SECONDS = 12 * 3600;
const PARALLEL_CALLS = 8;

const NO_CAUSE = "the function crashed, timed out or was throttled on every try; see its log";

/** Up to version 0.4, a dead letter named its route only at the start of its cause. */
const ROUTE_IN_OLDER_CAUSE = /^route ([^:]+): /;

export interface DeadLetter {
  readonly id: string;
  readonly receiptHandle: string;
  readonly body: string;
  /** Empty for a malformed message. */
  readonly events: ObjectEvent[];
  /** The uploads that the function had read. Empty if it read none, or a version before 0.4 sent the message. */
  readonly reads: FailedRead[];
  readonly cause: string;
  /** The route that its first upload failed on, if that has a name. */
  readonly route?: string;
  readonly time: string;
}

export interface DeadLetters {
  readonly letters: DeadLetter[];
  /** How many more messages are in flight: another command is reading them, or was when it was killed. */
  readonly unseen: number;
}

/**
 * SQS cannot be browsed. So this receives every message, keeps them in flight during `task`, and releases what is left.
 */
export async function withDeadLetters<T>(deployment: Deployment, task: (found: DeadLetters) => Promise<T>): Promise<T> {
  const held = new Map<string, DeadLetter>();
  try {
    const unseen = await receiveAll(deployment, held);
    return await task({ letters: [...held.values()].sort((a, b) => a.time.localeCompare(b.time)), unseen });
  } finally {
    await pMap(batchesOf(held.values()), (batch) => letGo(deployment, batch), { concurrency: PARALLEL_CALLS });
  }
}

export function readDeadLetters(deployment: Deployment): Promise<DeadLetters> {
  return withDeadLetters(deployment, async (found) => found);
}

export async function countDeadLetters(deployment: Deployment): Promise<number> {
  const { waiting, inProgress } = await queueDepth(deployment, deployment.outputs.DeadLetterQueueUrl);
  return waiting + inProgress;
}

export function describeUnseen(count: number): string {
  return `${countOf(count, "dead letter")} could not be read: another command is reading them, or was killed while it did; try again in a few minutes`;
}

/** Adds to `held` as it goes, so that the caller can release them even if this fails. Returns how many it missed. */
async function receiveAll(deployment: Deployment, held: Map<string, DeadLetter>): Promise<number> {
  const expected = await countDeadLetters(deployment);
  const holdSeconds = Math.min(HOLD_SECONDS + Math.ceil(expected * HOLD_SECONDS_PER_LETTER), MAX_HOLD_SECONDS);
  // The count is approximate, so we go on until a round brings nothing. While some are missing, that must happen twice.
  let emptyRounds = 0;
  while (emptyRounds < (held.size < expected ? 2 : 1)) {
    const before = held.size;
    const missing = expected - before;
    const poll = async (): Promise<void> => {
      for (const letter of await receive(deployment, holdSeconds, missing > 0)) held.set(letter.id, letter);
    };
    const length = Math.min(PARALLEL_CALLS, Math.max(1, Math.floor(missing / MAX_BATCH)));
    await Promise.all(Array.from({ length }, poll));
    emptyRounds = held.size > before ? 0 : emptyRounds + 1;
  }
  if (held.size >= expected) return 0;
  // Someone may have cleared the rest meanwhile.
  return Math.max(0, Math.min(expected, await countDeadLetters(deployment)) - held.size);
}

async function letGo({ sqs, outputs, warn }: Deployment, letters: readonly DeadLetter[]): Promise<void> {
  const Entries = letters.map(({ id, receiptHandle }) => ({
    Id: id,
    ReceiptHandle: receiptHandle,
    VisibilityTimeout: 0,
  }));
  const command = new ChangeMessageVisibilityBatchCommand({ QueueUrl: outputs.DeadLetterQueueUrl, Entries });
  // A failure to release messages must not hide what the command has done.
  await sqs
    .send(command)
    .catch((error) => warn(`some dead letters may stay hidden for a few minutes: ${describeError(error)}`));
}

async function receive(
  { sqs, outputs, signal }: Deployment,
  holdSeconds: number,
  waits: boolean,
): Promise<DeadLetter[]> {
  signal.throwIfAborted();
  const { Messages = [] } = await sqs.send(
    new ReceiveMessageCommand({
      QueueUrl: outputs.DeadLetterQueueUrl,
      MaxNumberOfMessages: MAX_BATCH,
      WaitTimeSeconds: waits ? 1 : 0,
      VisibilityTimeout: holdSeconds,
      MessageAttributeNames: [CAUSE_ATTRIBUTE, UPLOADS_ATTRIBUTE, ROUTE_ATTRIBUTE],
      MessageSystemAttributeNames: ["SentTimestamp"],
    }),
  );
  return Messages.map(letterOf);
}

function letterOf({
  MessageId = "",
  ReceiptHandle = "",
  Body = "",
  MessageAttributes,
  Attributes,
}: SqsMessage): DeadLetter {
  const attribute = (name: string): string | undefined => MessageAttributes?.[name]?.StringValue;
  const cause = attribute(CAUSE_ATTRIBUTE) ?? NO_CAUSE;
  const route = attribute(ROUTE_ATTRIBUTE);
  return {
    id: MessageId,
    receiptHandle: ReceiptHandle,
    body: Body,
    events: eventsOrNone(Body),
    reads: readsOrNone(attribute(UPLOADS_ATTRIBUTE)),
    cause,
    route: route ? decodeKey(route) : ROUTE_IN_OLDER_CAUSE.exec(cause)?.[1],
    time: new Date(Number(Attributes?.SentTimestamp) || 0).toISOString(),
  };
}

function eventsOrNone(body: string): ObjectEvent[] {
  try {
    return eventsInMessage(body);
  } catch {
    return [];
  }
}

const FAILED_READ: v.GenericSchema<unknown, FailedRead> = v.object({
  key: v.string(),
  id: maybeText,
  version: maybeText,
  size: wholeNumber,
  modifiedMs: timeMs,
  isDelivered: maybeFlag,
  mayHaveBeenDelivered: maybeFlag,
  step: maybeText,
});

/** Parses the `uploads` attribute. Anyone who may send to the queue can put anything there. */
function readsOrNone(json = "[]"): FailedRead[] {
  const { success, output } = v.safeParse(v.pipe(v.string(), v.parseJson(), v.array(v.unknown())), json);
  return success ? output.filter((read): read is FailedRead => v.is(FAILED_READ, read)) : [];
}
