import type { Expiry } from "../../lib/cipher/cipher.ts";
import type { Address } from "../../lib/contract/routing.ts";
import type { ObjectOutcome, StepFailure } from "../commit/run.ts";

export interface FailureReport {
  /** `failed` needs a person. `retrying` does not, yet. */
  readonly result: "failed" | "retrying";
  readonly cause: string;
  readonly step?: StepFailure["step"];
  /** Time ran out before the object was started, so this try does not count. */
  readonly isUnstarted?: boolean;
  /** S3 does not show the upload yet, so the next try should wait longer. */
  readonly isHidden?: boolean;
}

/** What became of one object, or of a message that names none. */
export type Report = (ObjectOutcome | FailureReport) &
  Partial<Address> & {
    readonly route?: string;
    readonly durationMs?: number;
    /** From the event's arrival in the queue until now. */
    readonly lagMs?: number;
  };

export interface Reporter {
  report(report: Report): void;
  warn(message: string, about?: Address & { readonly route?: string }): void;
  /** Is called with the key that expires first, for each route that has any. */
  expiry?(first: Expiry, route?: string): void;
}
