/** Queues what the inbox holds. It is safe to run twice: the function writes no output that is up to date. */
import pMap from "p-map";
import { unlessDenied } from "../lib/contract/aws-errors.ts";
import { messageFor } from "../lib/contract/messages.ts";
import { parseName } from "./names/parse-name.ts";
import type { Deployment } from "./stack/deployment.ts";
import { batchesOf, enqueue } from "./stack/queue.ts";
import { describeDecision, whyUnrecorded } from "./status/advice.ts";
import { describeUnseen, readDeadLetters } from "./status/dead-letters.ts";
import { claimOf, type FailedEvent, failuresIn, isFailureOf } from "./status/failures.ts";
import { StatusFinder } from "./status/status.ts";
import type { Bookmark } from "./walk/bookmark.ts";
import { each } from "./walk/each.ts";
import { type ListedUpload, walkInbox } from "./walk/inbox-listing.ts";

const WITHOUT_RECEIPTS =
  "the stack was updated since, and you may not read the receipts to see whether they cover its upload time";

export interface BackfillOptions {
  readonly dryRun?: boolean;
  /** Also queue the uploads that are older than the receipts. */
  readonly assumeUndelivered?: boolean;
  readonly bookmark?: Bookmark;
}

type BackfillVerdict =
  | { readonly result: "queued" }
  | { readonly result: "failed" | "in doubt" | "unrecorded" | "decided"; readonly why: string };

export type Backfilled = BackfillVerdict & { readonly upload: ListedUpload };

export async function* backfill(
  deployment: Deployment,
  text: string,
  options: BackfillOptions,
): AsyncIterable<Backfilled> {
  const { dryRun, assumeUndelivered, bookmark } = options;
  const finder = new StatusFinder(deployment);
  const olderDoubts = await olderDoubtsIn(deployment);

  async function judge(listed: ListedUpload): Promise<BackfillVerdict> {
    if (!listed.route.deliverOnce) return { result: "queued" };
    const upload = { bucket: listed.bucket, key: listed.key, size: listed.size, modifiedMs: Number(listed.time) };
    const letter = olderDoubts.some((failure) => isFailureOf(failure, upload)) ? "older doubt" : undefined;
    const { state, isSafeToQueue, decision, historyStartMs, receipts } = await finder.statusOf(upload, { letter });
    if (decision && state !== "in doubt") return { result: "decided", why: `was ${describeDecision(decision)}` };
    if (state === "in doubt")
      return { result: "in doubt", why: `may have been delivered; see ${deployment.suggest("status")}` };
    if (isSafeToQueue || assumeUndelivered) return { result: "queued" };
    const why = receipts === "denied" ? WITHOUT_RECEIPTS : whyUnrecorded(historyStartMs ?? 0);
    return { result: "unrecorded", why: `may have been delivered: ${why}` };
  }

  async function queue(batch: ListedUpload[]): Promise<Backfilled[]> {
    const judged = await pMap(batch, async (upload) => ({ ...(await judge(upload)), upload }));
    const due = judged.filter(({ result }) => result === "queued");
    const messages = due.map(({ upload: { bucket, key, size } }) => messageFor({ bucket, key, size }));
    const refusals = dryRun || due.length === 0 ? [] : await enqueue(deployment, messages);
    return judged.map((one) => {
      const why = refusals[due.indexOf(one)];
      return why ? { result: "failed", why, upload: one.upload } : one;
    });
  }

  const batches = batchesOf(walkInbox(deployment, parseName(text, deployment), bookmark?.startAfter));
  const nameOf = (batch: ListedUpload[]): string => batch.at(-1)?.key ?? "";
  for await (const outcome of each(deployment, batches, { bookmark, nameOf, work: queue })) {
    if (outcome.isDone) {
      yield* outcome.value;
    } else {
      const why = `it may not have been queued: ${deployment.explain(outcome.error)}`;
      for (const upload of outcome.item) yield { result: "failed", why, upload };
    }
  }
}

/**
 * The uploads that only a dead letter from version 0.4 shows may have been delivered. The function cannot see those.
 */
async function olderDoubtsIn(deployment: Deployment): Promise<FailedEvent[]> {
  if (!deployment.chosen.some(({ deliverOnce }) => deliverOnce)) return [];
  const found = await readDeadLetters(deployment).catch(unlessDenied);
  if (!found) deployment.warn("you may not read the dead letters, so any that version 0.4 left were not checked");
  else if (found.unseen > 0) deployment.warn(describeUnseen(found.unseen));
  return failuresIn(deployment, found?.letters ?? []).filter(
    (failure) => claimOf(deployment, failure) === "older doubt",
  );
}
