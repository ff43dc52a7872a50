import { scopeOf } from "../../client/names/parse-name.ts";
import { type Deployment, findDeployment, type OperatorOptions } from "../../client/stack/deployment.ts";
import { batchesOf, enqueue } from "../../client/stack/queue.ts";
import { describeUnseen, readDeadLetters } from "../../client/status/dead-letters.ts";
import { failuresIn, isDoubtOfOlderVersion, readIn } from "../../client/status/failures.ts";
import { Bookmark } from "../../client/walk/bookmark.ts";
import { each } from "../../client/walk/each.ts";
import { type ListedUpload, walkInbox } from "../../client/walk/inbox-listing.ts";
import { sayNothingMatches } from "../../client/walk/left-out.ts";
import { unlessDenied } from "../../lib/contract/aws-errors.ts";
import { messageFor } from "../../lib/contract/messages.ts";
import { phrasesOf, withoutZeros } from "../terminal/counts.ts";
import { AlreadyReported, explain } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { suggest } from "../terminal/invocation.ts";
import { JsonList } from "../terminal/json-list.ts";
import { complain, countOf, print, say, warn } from "../terminal/terminal.ts";

export interface BackfillOptions extends OperatorOptions {
  readonly dryRun?: boolean;
  readonly startAfter?: string;
}

/** Safe to run twice: the function writes nothing for an object whose output is up to date. */
export async function backfill(text: string, options: BackfillOptions): Promise<void> {
  const { dryRun, json, startAfter } = options;
  onInterruptSay(dryRun ? "nothing was queued" : "whatever has been queued goes on");
  const deployment = await findDeployment(options);
  const listed = walkInbox(deployment, scopeOf(text, deployment), startAfter);
  const counts = { queued: 0, failed: 0, mayHaveBeenDelivered: 0 };
  const uploads = withoutDoubts(deployment, listed, counts);
  const bookmark = new Bookmark(startAfter);
  const objects = new JsonList("objects");

  function fail({ key }: ListedUpload, cause: string): void {
    counts.failed++;
    complain(`${key}: ${cause}`);
  }
  const queueing = each(batchesOf(uploads), {
    verb: dryRun ? "listing" : "queueing",
    bookmark,
    nameOf: (batch) => batch.at(-1)?.key ?? "",
    countOf: (batch) => batch.length,
    work: async (batch) => (dryRun ? [] : enqueue(deployment, batch.map(eventOf))),
    async report(refusals, batch) {
      for (const [index, upload] of batch.entries()) {
        const { key, route } = upload;
        if (refusals[index]) fail(upload, refusals[index]);
        else counts.queued++;
        if (dryRun) await (json ? objects.add({ key, route: route.name }) : print(`would queue ${key}`));
      }
    },
    reportFailure(error, batch) {
      for (const upload of batch) fail(upload, `it may not have been queued: ${explain(error)}`);
    },
  });
  await objects.during(queueing);

  const { queued, ...rest } = counts;
  if (Object.values(counts).every((count) => count === 0)) sayNothingMatches(text);
  if (json) {
    const totals = { queued, ...withoutZeros(rest) };
    await (dryRun ? objects.end({ ...totals, dryRun }) : print(JSON.stringify(totals)));
  } else {
    const done = `${countOf(queued, "object")} ${dryRun ? "to queue" : "queued"}`;
    await print([done, ...phrasesOf({ failed: rest.failed, "left out": rest.mayHaveBeenDelivered })].join(", "));
  }
  if (counts.failed > 0) throw new AlreadyReported();
}

function eventOf({ bucket, key, size }: ListedUpload): string {
  return messageFor({ bucket, key, size });
}

/** The function knows of every doubt but those that only a dead letter of version 0.4 holds. */
async function* withoutDoubts(
  deployment: Deployment,
  uploads: AsyncIterable<ListedUpload>,
  counts: { mayHaveBeenDelivered: number },
): AsyncIterable<ListedUpload> {
  if (!deployment.chosen.some(({ deliverOnce }) => deliverOnce)) return yield* uploads;
  const found = await readDeadLetters(deployment).catch(unlessDenied);
  if (!found) warn("you may not read the dead letters, so any that version 0.4 left were not asked");
  else if (found.unseen > 0) warn(describeUnseen(found.unseen));
  const failures = failuresIn(deployment, found?.letters ?? []);
  const doubts = failures.filter((failure) => isDoubtOfOlderVersion(deployment, failure)).map(readIn);
  const identities = new Set(doubts.map((read) => `${read?.modifiedMs} ${read?.key}`));
  for await (const upload of uploads) {
    if (!identities.has(`${Number(upload.time)} ${upload.key}`)) {
      yield upload;
    } else {
      counts.mayHaveBeenDelivered++;
      say(`left out ${upload.key}, which may have been delivered; see ${suggest("status")}`);
    }
  }
}
