/** Searches for outputs that were named by earlier settings. Only an object's metadata shows that it is one. */

import { pMapIterable } from "p-map";
import { isDenied } from "../../lib/contract/aws-errors.ts";
import { urlOf } from "../../lib/contract/routing.ts";
import type { Listed } from "../../lib/transfer/list.ts";
import type { OutputBuckets } from "../stack/deployment.ts";
import { PARALLEL_HEADS } from "../stack/receipts.ts";
import { asUpload, outputAddress, uploadsFor } from "../stack/routes.ts";
import { type Classified, writersOf } from "./classes.ts";
import { InboxPages } from "./inbox-pages.ts";
import { classifyAny, isAskedFor, nameOf, type WalkContext } from "./inspect.ts";
import { listRange, type OutputRange } from "./output-listing.ts";

/** The search of a range gives up after this many objects in a row that do not match. */
const MAX_MISSES = 10_000;

export interface SearchOptions {
  /** Rules an object out from its listing alone. */
  mayBeWanted?(listed: Listed): boolean;
  /** Whether the caller can tell, with no HEAD, that an object is under an earlier name. It is then not yielded. */
  isKnown?(listed: Listed): Promise<boolean>;
}

/** What a listing shows of an object: that it needs a HEAD, is not what was asked for, or is known to the caller. */
type Candidate = Listed | "miss" | "known";

/**
 * Yields the objects in a range that have the name that was asked for, in order, and notes in `leftOut.unsearched` if
 * it may have missed one. It counts its misses in the listing's order, so the result does not depend on timing.
 */
export async function* search(
  context: WalkContext,
  range: OutputRange,
  { mayBeWanted = () => true, isKnown }: SearchOptions = {},
): AsyncIterable<Classified> {
  const { buckets, leftOut } = context;
  const inbox = new InboxPages(buckets);

  function isUnderCurrentName(listed: Listed): Promise<boolean> {
    const uploads = writersOf(listed, buckets).flatMap((route) => uploadsFor(buckets, route, listed.key));
    return inbox.hasUploadOf(listed, uploads);
  }

  async function* candidates(): AsyncIterable<Candidate> {
    for await (const { listed, placing } of listRange(context, range)) {
      const isPossible = (placing === "in" || placing === "perhaps") && mayBeWanted(listed);
      if (isPossible && !(await isUnderCurrentName(listed))) yield (await isKnown?.(listed)) ? "known" : listed;
      // Objects under the prefix that was asked for are listed anyway, so they do not count as misses.
      else if (!isPossible || placing !== "in") yield "miss";
    }
  }

  const classify = async (candidate: Candidate): Promise<Classified | "known" | undefined> => {
    if (typeof candidate === "string") return candidate === "known" ? candidate : undefined;
    return classifyAny(context, { ...candidate, position: candidate.key, needsRecord: true });
  };

  let misses = 0;
  try {
    for await (const object of pMapIterable(candidates(), classify, { concurrency: PARALLEL_HEADS })) {
      if (object === "known") {
        misses = 0;
        continue;
      }
      const isWanted = object !== undefined && isAskedFor(context, object);
      if (isWanted) yield object;
      else if (object?.error && !isDenied(object.error)) leftOut.unsearched.set(range.bucket, "a request failed");
      misses = isWanted && isUnderEarlierName(buckets, object) ? 0 : misses + 1;
      if (misses < MAX_MISSES) continue;
      leftOut.unsearched.set(range.bucket, "it is too large");
      return;
    }
  } catch (error) {
    if (!isDenied(error)) throw error;
    leftOut.unsearched.set(range.bucket, "you may not list all of it");
  }
}

/** Whether this is one of our outputs, and the current routes would not put it here. */
export function isUnderEarlierName(buckets: OutputBuckets, object: Classified): boolean {
  if (!object.label || object.class === "other route" || object.class === "not ours") return false;
  const upload = asUpload(buckets, nameOf(buckets, object));
  return !upload || urlOf(outputAddress(upload)) !== urlOf(object);
}
