import { countOf, say } from "../../cli/terminal/terminal.ts";

/** What a command has passed over. */
export class LeftOut {
  otherRoutes = 0;
  /** A listing has jumped over more of those, without counting them. */
  hasSkippedAhead = false;
  notOurs = 0;
  /** Objects that could not be looked at, under names that no route writes. */
  unknown = 0;
  /** The buckets that were not searched from end to end, each with the reason. */
  readonly unsearched = new Map<string, string>();
  areReceiptsDenied = false;

  /** Says it, and returns the same for the command's JSON. */
  report(): object {
    const { otherRoutes, notOurs, unknown, unsearched } = this;
    const atLeast = this.hasSkippedAhead ? "at least " : "";
    if (otherRoutes > 0) say(`left out ${atLeast}${countOf(otherRoutes, "output")} of other routes`);
    if (notOurs > 0) say(`left out ${countOf(notOurs, "object")} that this pipeline did not write`);
    if (unknown > 0) say(`left out ${countOf(unknown, "object")} that could not be looked at, under no route's names`);
    if (this.areReceiptsDenied) say("you may not read the receipts, so they were not asked");
    for (const [bucket, why] of unsearched) {
      say(
        `did not search all of s3://${bucket} (${why}) for outputs that earlier settings named otherwise; give their own names`,
      );
    }
    const counts = { otherRoutes, notOurs, unknown, unsearchedBuckets: unsearched.size };
    return Object.values(counts).some((count) => count > 0) ? { leftOut: counts } : {};
  }
}

export function sayNothingMatches(text: string): void {
  if (text !== "") say(`nothing matches "${text}"`);
}
