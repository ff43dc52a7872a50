import { DeleteMessageBatchCommand } from "@aws-sdk/client-sqs";
import { interrupted } from "../../cli/terminal/interrupt.ts";
import { complain, warn } from "../../cli/terminal/terminal.ts";
import { sendDeadLetter } from "../../lib/aws/sqs.ts";
import { describeError, hitsEveryRequest, isDenied } from "../../lib/contract/aws-errors.ts";
import { messageFor, type ObjectEvent } from "../../lib/contract/messages.ts";
import { recordDoubt } from "../../lib/receipts/history.ts";
import { newReceiptId } from "../../lib/receipts/ids.ts";
import type { Deployment } from "../stack/deployment.ts";
import { batchesOf, enqueue } from "../stack/queue.ts";
import { intentsOf, receiptsOf } from "../stack/receipts.ts";
import type { DeadLetter } from "./dead-letters.ts";
import { type FailedEvent, failuresIn, isDoubtOfOlderVersion, readIn } from "./failures.ts";

/** A letter's events: those that are being taken out, and the rest. */
interface Split {
  readonly letter: DeadLetter;
  readonly taken: ObjectEvent[];
  readonly rest: ObjectEvent[];
}

/**
 * Takes failures out of the dead letters that we hold. Whatever else a letter names goes back as a new letter.
 * Returns the letters that stay, having said why.
 */
export async function takeOut(
  deployment: Deployment,
  failures: readonly FailedEvent[],
  { sendsAgain = false } = {},
): Promise<Set<DeadLetter>> {
  const staying = new Set<DeadLetter>();
  function keep({ letter, taken }: Split, cause: string): void {
    staying.add(letter);
    complain(`${taken[0]?.key ?? "(no object)"}: ${cause}`);
  }
  if (!sendsAgain) for (const failure of failures) await noteDismissal(deployment, failure);
  for await (const batch of batchesOf(splitLetters(deployment, failures))) {
    try {
      // Sent before they are deleted: a message that comes twice does no harm, and one that is lost does.
      const refusals = sendsAgain ? await enqueue(deployment, batch.map(messageOfTaken)) : [];
      for (const [index, split] of batch.entries()) if (refusals[index]) keep(split, refusals[index]);
      const leaving = batch.filter(({ letter }) => !staying.has(letter));
      const kept = leaving.length > 0 ? await replaceWithRest(deployment, leaving) : [];
      for (const { split, code } of kept) keep(split, `the dead-letter queue kept a message (${code})`);
    } catch (error) {
      if (interrupted.aborted || hitsEveryRequest(error)) throw error;
      const doubt = `it may or may not have been ${sendsAgain ? "sent through again" : "cleared"}`;
      for (const split of batch) if (!staying.has(split.letter)) keep(split, `${doubt}: ${describeError(error)}`);
    }
  }
  return staying;
}

/** Returns those that SQS would not delete. */
async function replaceWithRest(
  { sqs, outputs }: Deployment,
  batch: readonly Split[],
): Promise<{ split: Split; code?: string }[]> {
  const queueUrl = outputs.DeadLetterQueueUrl;
  for (const { letter, rest } of batch) {
    if (rest.length > 0) await sendDeadLetter(sqs, { ...letter, queueUrl, body: messageFor(...rest) }, interrupted);
  }
  const Entries = batch.map(({ letter }) => ({ Id: letter.id, ReceiptHandle: letter.receiptHandle }));
  const { Failed = [] } = await sqs.send(new DeleteMessageBatchCommand({ QueueUrl: queueUrl, Entries }));
  return batch.flatMap((split) =>
    Failed.filter(({ Id }) => Id === split.letter.id).map(({ Code }) => ({ split, code: Code })),
  );
}

/** A doubt must outlive its letter, and `verify` must be told that a person has dealt with it. */
async function noteDismissal(deployment: Deployment, failure: FailedEvent): Promise<void> {
  const read = readIn(failure);
  const receipts = receiptsOf(deployment);
  const isOnlyInLetter = isDoubtOfOlderVersion(deployment, failure);
  if (!read || !receipts || !(read.mayHaveBeenDelivered || isOnlyInLetter)) return;
  const upload = { ...read, bucket: deployment.outputs.InboxBucket, id: "" };
  if (isOnlyInLetter) {
    const cause = `it may have been delivered: ${failure.letter.cause}`;
    await recordDoubt(receipts, { id: newReceiptId(upload.id), route: failure.route, upload, cause });
  }
  try {
    await intentsOf(deployment)?.dismiss(upload);
  } catch (error) {
    if (!isDenied(error)) throw error;
    warn(`\`verify\` will still name ${read.key}: ${describeError(error)}`);
  }
}

function splitLetters(deployment: Deployment, failures: readonly FailedEvent[]): Split[] {
  const chosen = new Set(failures.map(({ event }) => event));
  const letters = new Set(failures.map(({ letter }) => letter));
  return [...letters].map((letter) => {
    const events = failuresIn(deployment, [letter]).flatMap(({ event }) => event ?? []);
    const taken = events.filter((event) => chosen.has(event));
    return { letter, taken, rest: events.filter((event) => !chosen.has(event)) };
  });
}

function messageOfTaken({ letter, taken, rest }: Split): string {
  return rest.length === 0 ? letter.body : messageFor(...taken);
}
