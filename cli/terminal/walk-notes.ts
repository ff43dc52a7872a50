/** The notes that commands over many objects print besides their results. */

import { Bookmark } from "../../client/walk/bookmark.ts";
import type { LeftOut } from "../../client/walk/left-out.ts";
import type { Shard } from "../../client/walk/shard.ts";
import { countOf, shellWord } from "../../lib/contract/text.ts";
import { onEarlyEndSay } from "./interrupt.ts";
import { say } from "./terminal.ts";

/** A bookmark that prints the `--start-after` to resume from, if the run ends early. */
export function bookmarkAt(after: string | undefined): Bookmark {
  const bookmark = new Bookmark(after);
  onEarlyEndSay(() => {
    const { startAfter } = bookmark;
    return startAfter === undefined ? [] : [`to resume, run it again with --start-after ${shellWord(startAfter)}`];
  });
  return bookmark;
}

/** Says what was skipped, and returns the same for the command's JSON. */
export function reportLeftOut(leftOut: LeftOut): object {
  const { otherRoutes, notOurs, unknown, unsearched } = leftOut;
  const atLeast = leftOut.hasSkippedAhead ? "at least " : "";
  if (otherRoutes > 0) say(`left out ${atLeast}${countOf(otherRoutes, "output")} of other routes`);
  if (notOurs > 0) say(`left out ${countOf(notOurs, "object")} that this pipeline did not write`);
  if (unknown > 0) say(`left out ${countOf(unknown, "object")} that could not be checked, outside every route's names`);
  if (leftOut.areReceiptsDenied) say("you may not read the receipts, so they were not checked");
  for (const [bucket, why] of unsearched) {
    say(
      `did not search all of s3://${bucket} (${why}) for outputs named by earlier settings; ask for those by their output names`,
    );
  }
  const counts = { otherRoutes, notOurs, unknown, unsearchedBuckets: unsearched.size };
  return Object.values(counts).some((count) => count > 0) ? { leftOut: counts } : {};
}

export function sayNothingMatches(text: string, shard?: Shard): void {
  if (text !== "") say(`nothing matches "${text}"${shard ? " in this shard" : ""}`);
}
