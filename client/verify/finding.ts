import type { Classified } from "../walk/classes.ts";

type Sound = "ok" | "checksum only" | "archived" | "unchecked" | "collected" | "dismissed" | "resent";

/** `damaged` is only for bytes that have failed a check. Whatever could not be checked is `unreadable`. */
type Problem = "missing" | "stale" | "damaged" | "unreadable" | "may have been delivered";

export type Verdict =
  { readonly state: Sound; readonly cause?: undefined } | { readonly state: Problem; readonly cause: string };

export type Finding = Verdict & {
  /** The upload's name. */
  readonly key: string;
  readonly route?: string;
  readonly class?: Classified["class"];
  readonly givesDigestAway?: boolean;
  /** The output has a real cipher, and a new upload of its name would get XOR. */
  readonly isRouteNowXor?: boolean;
};
