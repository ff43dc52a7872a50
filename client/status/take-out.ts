import { DeleteMessageBatchCommand } from "@aws-sdk/client-sqs";
import { sendDeadLetter } from "../../lib/aws/sqs.ts";
import { describeError, hitsEveryRequest } from "../../lib/contract/aws-errors.ts";
import { messageFor } from "../../lib/contract/messages.ts";
import type { Deployment } from "../stack/deployment.ts";
import { batchesOf, enqueue } from "../stack/queue.ts";
import type { DeadLetter } from "./dead-letters.ts";
import { type FailedEvent, failuresIn } from "./failures.ts";

const SHARED_CAUSE = "in one message with other objects: ";

/** A dead letter's failures: those that are being removed, and the rest. */
interface Split {
  readonly letter: DeadLetter;
  readonly taken: FailedEvent[];
  readonly rest: FailedEvent[];
}

/**
 * Removes failures from the dead letters that we hold, and queues those that are `sentAgain`. Any other failures in a
 * message go back as a new dead letter. Returns the dead letters that stay, each with the reason.
 */
export async function takeOut(
  deployment: Deployment,
  failures: readonly FailedEvent[],
  sentAgain: readonly FailedEvent[] = [],
): Promise<Map<DeadLetter, string>> {
  const staying = new Map<DeadLetter, string>();
  function keep({ letter, taken }: Split, cause: string): void {
    if (!staying.has(letter)) staying.set(letter, `${taken[0]?.event?.key ?? "(no object)"}: ${cause}`);
  }
  const queued = new Set(sentAgain.map(idOf));
  for await (const batch of batchesOf(splitLetters(deployment, failures))) {
    const sending = batch.filter(({ taken }) => taken.some((failure) => queued.has(idOf(failure))));
    try {
      // Messages are sent before their dead letters are deleted: a duplicate does no harm, and a lost one does.
      const messages = sending.map((split) => messageOf(split, queued));
      const refusals = messages.length > 0 ? await enqueue(deployment, messages) : [];
      for (const [index, split] of sending.entries()) if (refusals[index]) keep(split, refusals[index]);
      const leaving = batch.filter(({ letter }) => !staying.has(letter));
      const kept = leaving.length > 0 ? await replaceWithRest(deployment, leaving) : [];
      for (const { split, code } of kept) keep(split, `the dead-letter queue kept a message (${code})`);
    } catch (error) {
      if (deployment.signal.aborted || hitsEveryRequest(error)) throw error;
      for (const split of batch) {
        const what = sending.includes(split) ? "queued again" : "cleared";
        keep(split, `it may or may not have been ${what}: ${describeError(error)}`);
      }
    }
  }
  return staying;
}

/** Replaces dead letters with what is left of them. Returns those that SQS would not delete. */
async function replaceWithRest(
  { sqs, outputs, signal }: Deployment,
  batch: readonly Split[],
): Promise<{ split: Split; code?: string }[]> {
  const queueUrl = outputs.DeadLetterQueueUrl;
  for (const split of batch) {
    if (split.rest.length > 0) await sendDeadLetter(sqs, { ...letterOfRest(split), queueUrl }, signal);
  }
  const Entries = batch.map(({ letter }) => ({ Id: letter.id, ReceiptHandle: letter.receiptHandle }));
  const { Failed = [] } = await sqs.send(new DeleteMessageBatchCommand({ QueueUrl: queueUrl, Entries }));
  return batch.flatMap((split) =>
    Failed.filter(({ Id }) => Id === split.letter.id).map(({ Code }) => ({ split, code: Code })),
  );
}

/** A dead letter's route and the start of its cause are those of its first failure, which may have been removed. */
function letterOfRest({ letter, rest }: Split): Pick<DeadLetter, "body" | "cause" | "reads"> {
  const events = rest.flatMap(({ event }) => event ?? []);
  return {
    body: messageFor(...events),
    cause: letter.cause.startsWith(SHARED_CAUSE) ? letter.cause : SHARED_CAUSE + letter.cause,
    reads: letter.reads.filter(({ key }) => events.some((event) => event.key === key)),
  };
}

/** Identifies a failure by its event, or by its message if that is malformed. */
function idOf({ event, letter }: FailedEvent): object {
  return event ?? letter;
}

function splitLetters(deployment: Deployment, failures: readonly FailedEvent[]): Split[] {
  const chosen = new Set(failures.map(idOf));
  const letters = new Set(failures.map(({ letter }) => letter));
  return [...letters].map((letter) => {
    const all = failuresIn(deployment, [letter]);
    const isChosen = (failure: FailedEvent): boolean => chosen.has(idOf(failure));
    return { letter, taken: all.filter(isChosen), rest: all.filter((failure) => !isChosen(failure)) };
  });
}

function messageOf({ letter, taken, rest }: Split, queued: ReadonlySet<object>): string {
  const sending = taken.filter((failure) => queued.has(idOf(failure)));
  const isWhole = sending.length === taken.length + rest.length;
  return isWhole ? letter.body : messageFor(...sending.flatMap(({ event }) => event ?? []));
}
