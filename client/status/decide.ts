/** Decides an upload's status from the facts about it. It makes no requests. */
import type { Receipt } from "../../lib/contract/receipt.ts";
import type { Output } from "../../lib/provenance/provenance.ts";
import type { UploadRef } from "../../lib/provenance/upload-id.ts";
import type { Decision } from "../../lib/receipts/decisions.ts";
import type { Delivered } from "../../lib/receipts/history.ts";
import type { Intent } from "../../lib/receipts/intents.ts";
import type { DeployedRoute } from "../stack/routes.ts";

export interface StatusFacts {
  readonly upload: UploadRef;
  readonly route?: DeployedRoute;
  /** Absent if we may not read the inbox. */
  readonly isInInbox?: boolean;
  /** A later upload of its name, or of a name that has the same output. */
  readonly replacedBy?: UploadRef;
  /** The upload's output, if that is under the current name. */
  readonly output?: Output;
  /** What its receipts say. Absent if receipts are off, and `denied` if we may not read them. */
  readonly receipts?: Delivered | "denied";
  /** The receipt that says that it failed, or may have been delivered. */
  readonly failure?: Receipt;
  readonly intent?: Intent["state"];
  readonly decision?: Decision;
  /**
   * What its dead letter says. `older doubt` is a "may have been delivered" that only a message from version 0.4 holds.
   */
  readonly letter?: "failed" | "delivered" | "doubt" | "older doubt";
  /** Under `deliverOnce`: when the present receipts began, if the stack was running when it came and they had not. */
  readonly historyStartMs?: number;
}

/**
 * - `delivered`: it has had an output, which may have been collected since.
 * - `resent`, `dismissed`: a person has dealt with it.
 * - `in doubt`: it may have been delivered, and only its receiver can tell.
 * - `begun`: it has an open intent. The function finds out at its next event.
 * - `unrecorded`: it is older than the receipts, so it may have been delivered.
 * - `unknown`: only the receipts could tell, and we may not read them.
 * - `replaced`, `deleted`: it has had no output, and will get none.
 * - `failed`, `pending`: it has had no output yet.
 */
export type UploadState =
  | "delivered"
  | "resent"
  | "dismissed"
  | "in doubt"
  | "begun"
  | "unrecorded"
  | "unknown"
  | "replaced"
  | "deleted"
  | "failed"
  | "pending";

export interface Status extends StatusFacts {
  readonly state: UploadState;
  /** False if the function, which sees fewer facts, could deliver it a second time. */
  readonly isSafeToQueue: boolean;
}

export function decideStatus(facts: StatusFacts): Status {
  const { route, receipts, failure, intent, letter, historyStartMs } = facts;
  const isOnRecord = receipts === "yes" || receipts === "maybe" || (intent !== undefined && intent !== "withdrawn");
  // A failure's receipt shows that the function has had the upload since the history began.
  const isUnrecorded = historyStartMs !== undefined && !isOnRecord && !failure;
  const isOnlyInLetter = Boolean(route?.deliverOnce) && letter === "older doubt" && !isOnRecord && !facts.output;
  return { ...facts, state: stateOf(facts, isUnrecorded), isSafeToQueue: !isUnrecorded && !isOnlyInLetter };
}

function stateOf(facts: StatusFacts, isUnrecorded: boolean): UploadState {
  const { route, isInInbox, replacedBy, output, receipts, failure, intent, decision, letter } = facts;
  if (output || receipts === "yes" || intent === "delivered" || letter === "delivered") return "delivered";
  if (decision?.action === "resent") return "resent";
  if (decision?.action === "resending") return "in doubt";
  if (decision) return "dismissed";
  if (receipts === "maybe" || intent === "unsure" || letter === "doubt" || letter === "older doubt") return "in doubt";
  if (intent === "open") return "begun";
  if (isUnrecorded) return "unrecorded";
  if (route?.deliverOnce && receipts === "denied" && !letter) return "unknown";
  if (replacedBy) return "replaced";
  if (isInInbox === false) return "deleted";
  return failure || letter ? "failed" : "pending";
}
