/** What a walk has skipped. */
export class LeftOut {
  otherRoutes = 0;
  /** A listing has jumped over more objects of other routes, without counting them. */
  hasSkippedAhead = false;
  notOurs = 0;
  /** Objects that could not be checked, under names that no route writes. */
  unknown = 0;
  /** The buckets that were not searched from end to end, each with the reason. */
  readonly unsearched = new Map<string, string>();
  areReceiptsDenied = false;
}
