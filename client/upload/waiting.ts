/** Waiting for uploads to get their outputs. */
import { setTimeout as sleep } from "node:timers/promises";
import pMap from "p-map";
import { unlessDenied } from "../../lib/contract/aws-errors.ts";
import type { Deployment } from "../stack/deployment.ts";
import { pendingIn } from "../stack/pending.ts";
import { PARALLEL_HEADS } from "../stack/receipts.ts";
import { countDeadLetters, readDeadLetters } from "../status/dead-letters.ts";
import { type FailedEvent, failedReadIn, failuresIn, isFailureOf } from "../status/failures.ts";
import { StatusFinder } from "../status/status.ts";
import type { Arrival, UploadWatch } from "./arrival.ts";

const FIRST_POLL_MS = 50;
const MAX_POLL_MS = 3000;

/** The count of dead letters stays the same if one is cleared just as another comes. */
const REREAD_MS = 300_000;

/** This long with no sign of work suggests that S3 sent no event. */
const QUIET_MS = 30_000;

export type Progress =
  | { readonly kind: "arrival"; readonly watch: UploadWatch; readonly arrival: Arrival }
  | { readonly kind: "hint"; readonly lines: readonly string[] };

/** Yields each upload as it gets its output or fails, or when the time is up. */
export type Waiter = (watches: readonly UploadWatch[], timeoutSeconds?: number) => AsyncIterable<Progress>;

/** Waits for one upload. It needs no queue, so without receipts it cannot learn of a failure. */
export async function waitFor(deployment: Deployment, watch: UploadWatch): Promise<Arrival> {
  for (let delay = FIRST_POLL_MS; ; delay *= 1.5) {
    const arrival = await watch.poll(new StatusFinder(deployment));
    if (arrival) return arrival;
    await sleep(Math.min(delay, MAX_POLL_MS), undefined, { signal: deployment.signal });
  }
}

/**
 * Returns a waiter that also reads the dead letters. Call it before uploading, so that old ones are not taken for new.
 */
export async function prepareToWait(deployment: Deployment): Promise<Waiter> {
  const letters = await watchDeadLetters(deployment);
  const finder = new StatusFinder(deployment);

  async function check(watch: UploadWatch, failures: readonly ListedFailure[]): Promise<Arrival | undefined> {
    const arrival = await watch.poll(finder);
    if (arrival?.result === "done") return arrival;
    // A failure's receipt is stored just before its dead letter. Wait for that too, since `retry` and `dismiss` need
    // it.
    const isLetterToCome = watch.isNew && arrival?.isFromReceipt;
    return failureOf(watch, failures) ?? (isLetterToCome ? undefined : arrival);
  }

  return async function* (watches, timeoutSeconds = Infinity) {
    const end = performance.now() + 1000 * timeoutSeconds;
    const quietMs = Math.min(QUIET_MS, (1000 * timeoutSeconds) / 2);
    let pending = watches;
    let nextHint = performance.now() + quietMs;
    for (let delay = FIRST_POLL_MS; pending.length > 0 && performance.now() < end; delay *= 1.5) {
      await sleep(Math.min(delay, MAX_POLL_MS, end - performance.now()), undefined, { signal: deployment.signal });
      const failures = await letters();
      const checked = await pMap(pending, async (watch) => ({ watch, arrival: await check(watch, failures) }), {
        concurrency: PARALLEL_HEADS,
      });
      for (const { watch, arrival } of checked) if (arrival) yield { kind: "arrival", watch, arrival };
      pending = checked.filter(({ arrival }) => !arrival).map(({ watch }) => watch);
      if (pending.length === 0 || performance.now() < nextHint) continue;
      const lines = await hintIfNoEvent(deployment, pending);
      if (lines) yield { kind: "hint", lines };
      nextHint = lines ? Infinity : performance.now() + quietMs;
    }
    const hasReceipts = deployment.outputs.ReceiptBucket !== undefined && !finder.receipts.isDenied;
    const unless = hasReceipts ? "" : ", unless one has been collected";
    const cause = `timed out after ${timeoutSeconds} s with no output yet${unless}; it is uploaded, so see ${deployment.suggest("status")}`;
    for (const watch of pending) yield { kind: "arrival", watch, arrival: { result: "failed", cause } };
  };
}

async function hintIfNoEvent(deployment: Deployment, watches: readonly UploadWatch[]): Promise<string[] | undefined> {
  const { suggest } = deployment;
  const work = await pendingIn(deployment).catch(unlessDenied);
  if (work?.pending) return undefined;
  const seen = work
    ? "nothing is pending and nothing has failed, so"
    : "nothing has failed; if nothing is pending either,";
  const backfill = suggest("backfill", watches.map(({ name }) => name.key).reduce(commonStart));
  return [
    `${seen} S3 has probably sent no event. That happens in the first five minutes after a deploy.`,
    `Run ${backfill} in another terminal. If it happens again, run ${suggest("doctor")}.`,
  ];
}

function commonStart(a: string, b: string): string {
  const [ours, theirs] = [[...a], [...b]];
  const length = ours.findIndex((character, index) => character !== theirs[index]);
  return length < 0 ? a : ours.slice(0, length).join("");
}

type ListedFailure = FailedEvent & { readonly isNew: boolean };

/** Returns a function that gives the failures. It reads the dead letters again only if there can be a new one. */
async function watchDeadLetters(deployment: Deployment): Promise<() => Promise<ListedFailure[]>> {
  let { letters } = await readDeadLetters(deployment);
  let readAt = performance.now();
  const older = new Set(letters.map(({ id }) => id));
  return async () => {
    const hasChanged = (await countDeadLetters(deployment)) !== letters.length;
    if (hasChanged || performance.now() - readAt > REREAD_MS) {
      ({ letters } = await readDeadLetters(deployment));
      readAt = performance.now();
    }
    return failuresIn(deployment, letters).map((failure) => ({ ...failure, isNew: !older.has(failure.letter.id) }));
  };
}

function failureOf({ name, upload, isNew }: UploadWatch, failures: readonly ListedFailure[]): Arrival | undefined {
  const failure = failures.find((each) => {
    if (each.event?.key !== name.key || (isNew && !each.isNew)) return false;
    // A dead letter that names no particular upload counts if it has arrived since we began.
    return upload && (failedReadIn(each) || !each.isNew) ? isFailureOf(each, upload) : each.isNew;
  });
  if (!failure) return undefined;
  const { cause } = failure.letter;
  const { isDelivered, mayHaveBeenDelivered } = failedReadIn(failure) ?? {};
  if (mayHaveBeenDelivered) return { result: "in doubt", cause };
  return { result: "failed", cause: isDelivered ? `it was delivered, and a later step failed: ${cause}` : cause };
}
