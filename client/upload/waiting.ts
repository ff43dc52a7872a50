import { setTimeout as sleep } from "node:timers/promises";
import pMap from "p-map";
import { interrupted } from "../../cli/terminal/interrupt.ts";
import { suggest } from "../../cli/terminal/invocation.ts";
import { say } from "../../cli/terminal/terminal.ts";
import { unlessDenied } from "../../lib/contract/aws-errors.ts";
import type { Deployment } from "../stack/deployment.ts";
import { pendingIn } from "../stack/pending.ts";
import { PARALLEL_LOOKS } from "../stack/receipts.ts";
import { countDeadLetters, readDeadLetters } from "../status/dead-letters.ts";
import type { FailedEvent } from "../status/failures.ts";
import { failuresIn, readIn } from "../status/failures.ts";
import type { Arrival } from "./output-watch.ts";
import { OutputWatch } from "./output-watch.ts";
import type { Uploaded } from "./upload.ts";

/** Waiting for uploads to get their outputs. */

const FIRST_POLL_MS = 50;
const MAX_POLL_MS = 3000;

/** The count of dead letters stays the same if one is cleared just as another comes. */
const REREAD_MS = 300_000;

/** So long without any sign of work suggests that S3 sent no event. */
const QUIET_MS = 30_000;

/** Yields each upload as it gets its output or fails, or when the time is up. */
export type Arrivals = (uploads: Uploaded[], timeoutSeconds?: number) => AsyncIterable<Arrival>;

/** Call this before uploading, so that older failures and outputs of the same names are not taken for new ones. */
export async function prepareToWait(deployment: Deployment, keys: readonly string[]): Promise<Arrivals> {
  const newFailures = await watchDeadLetters(deployment);
  const watch = new OutputWatch(deployment);
  await pMap(keys, (key) => watch.noteWhatIsThere(key), { concurrency: PARALLEL_LOOKS });

  return async function* (uploads, timeoutSeconds = Infinity) {
    const end = performance.now() + 1000 * timeoutSeconds;
    let pending = uploads;
    const quietMs = Math.min(QUIET_MS, (1000 * timeoutSeconds) / 2);
    let nextLook = performance.now() + quietMs;
    for (let delay = FIRST_POLL_MS; pending.length > 0 && performance.now() < end; delay *= 1.5) {
      await sleep(Math.min(delay, MAX_POLL_MS, end - performance.now()), undefined, { signal: interrupted });
      const failures = await newFailures();
      const check = async (upload: Uploaded): Promise<Arrival | undefined> =>
        (await watch.arrivalOf(upload)) ?? failureOf(upload, failures);
      const arrivals = await pMap(pending, check, { concurrency: PARALLEL_LOOKS });
      yield* arrivals.filter((arrival) => arrival !== undefined);
      pending = pending.filter((_, index) => !arrivals[index]);
      if (pending.length === 0 || performance.now() < nextLook) continue;
      nextLook = (await sayIfUnheard(deployment, pending)) ? Infinity : performance.now() + quietMs;
    }
    const unless = watch.hasReceipts ? "" : ", unless one has been collected";
    const failure = `timed out after ${timeoutSeconds} s with no output yet${unless}; it is uploaded, so see ${suggest("status")}`;
    for (const { key } of pending) yield { key, failure };
  };
}

/** Returns whether it said anything. */
async function sayIfUnheard(deployment: Deployment, uploads: readonly Uploaded[]): Promise<boolean> {
  const work = await pendingIn(deployment).catch(unlessDenied);
  if (work?.pending) return false;
  const seen = work
    ? "nothing is pending and nothing has failed, so"
    : "nothing has failed; if nothing is pending either,";
  const cure = suggest("backfill", uploads.map(({ key }) => key).reduce(commonStart));
  say(`${seen} S3 has probably sent no event. That happens in the first five minutes after a deploy.`);
  say(`Run ${cure} in another terminal. If it happens again, run ${suggest("doctor")}.`);
  return true;
}

function commonStart(a: string, b: string): string {
  const [ours, theirs] = [[...a], [...b]];
  const length = ours.findIndex((character, index) => character !== theirs[index]);
  return length < 0 ? a : ours.slice(0, length).join("");
}

/** Returns a function that gives the failures since now. It reads the letters again only if there can be a new one. */
async function watchDeadLetters(deployment: Deployment): Promise<() => Promise<FailedEvent[]>> {
  let { letters } = await readDeadLetters(deployment);
  let readAt = performance.now();
  const older = new Set(letters.map(({ id }) => id));
  return async () => {
    const hasChanged = (await countDeadLetters(deployment)) !== letters.length;
    if (hasChanged || performance.now() - readAt > REREAD_MS) {
      ({ letters } = await readDeadLetters(deployment));
      readAt = performance.now();
    }
    return failuresIn(
      deployment,
      letters.filter(({ id }) => !older.has(id)),
    );
  };
}

function failureOf({ key, size, version }: Uploaded, failures: readonly FailedEvent[]): Arrival | undefined {
  for (const failure of failures.filter(({ event }) => event?.key === key)) {
    const read = readIn(failure);
    // A doubt about an earlier upload of this name can be raised just when ours is worked on.
    if (read?.mayHaveBeenDelivered && (read.size !== size || read.version !== version)) continue;
    const { cause } = failure.letter;
    return { key, failure: read?.isDelivered ? `it went out, and a later step failed: ${cause}` : cause };
  }
  return undefined;
}
