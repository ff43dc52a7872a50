/** The commit rule itself. docs/promises/reliability.md lists the same seven rules. */

import type { Receipt } from "../../lib/contract/receipt.ts";
import { isFolderMarker } from "../../lib/contract/routing.ts";
import { type Output, receiptIdOf } from "../../lib/provenance/provenance.ts";
import type { Upload } from "../../lib/provenance/upload-id.ts";
import { isOutputOf } from "../../lib/provenance/upload-id.ts";
import type { Decision } from "../../lib/receipts/decisions.ts";
import type { Delivered } from "../../lib/receipts/history.ts";
import type { StoredIntent } from "../../lib/receipts/intents.ts";
import type { Condition } from "../../lib/transfer/destination.ts";
import type { Listed } from "../../lib/transfer/list.ts";
import type { Delivery } from "./delivery.ts";
import type { Unrecorded } from "./record.ts";

/** What the buckets hold under one name. */
export interface Observation {
  /** The newest upload, and then the older ones that share its output, oldest first. */
  readonly upload?: Upload;
  readonly superseded: readonly Listed[];
  /** The newest upload is not the one that the event named. */
  readonly isSibling?: boolean;
  /** The ETag of whatever has the output's name, whether or not it is ours. */
  readonly etag?: string;
  readonly output?: Output;
  /** Whether the output is of the upload. */
  readonly match?: boolean;
  /** The output, if it has no receipt yet. */
  readonly unrecorded?: Unrecorded;
  /** Under `deliverOnce`: an intent that has no receipt yet, and the ETag of whichever one the upload's name has. */
  readonly intent?: StoredIntent;
  readonly intentEtag?: string;
  /** Under `deliverOnce`: whether the receipts show that the upload has had an output. */
  readonly delivered?: Delivered;
  /** Under `deliverOnce`: what a person has decided about the upload. */
  readonly decision?: Decision;
  /** Under `uniqueNames`: the receipt of another upload with this output. */
  readonly earlier?: Receipt;
  /** Under `removeSource`: why the output cannot be the only copy, and the open writes that could still replace it. */
  readonly risk?: string;
  readonly slowerWrites?: readonly string[];
}

type Policy = Pick<Delivery, "removeSource" | "deliverOnce">;

export interface Write {
  readonly action: "write";
  readonly upload: Upload;
  readonly condition: Condition;
  readonly replaces?: Output;
}

export interface Settle {
  readonly action: "settle";
  readonly intent: StoredIntent;
  /** Whether the intent's upload still needs this output. Otherwise the multipart upload must not be completed. */
  readonly isWanted: boolean;
  /** This worker has just stored the intent, so no Complete has been sent under it. */
  readonly isOwn?: boolean;
  /** What has the output's name now. */
  readonly output?: Output;
}

export type Step =
  | Settle
  | ({ readonly action: "record" } & Unrecorded)
  | Write
  | { readonly action: "remove"; readonly upload: Upload }
  | { readonly action: "stop" | "refuse"; readonly reason: string };

export function decide(state: Observation, { removeSource, deliverOnce }: Policy): Step {
  const { upload, output, etag, match, intent, unrecorded, delivered, decision, earlier, risk } = state;
  const stop = (reason: string): Step => ({ action: "stop", reason });

  // 1. A delivery has been begun: finish that one, or find out what became of it.
  //    Another write's output gets its receipt first, since that may show that the upload has gone out.
  if (intent && (!unrecorded || receiptIdOf(unrecorded.output) === receiptIdOf(intent.output))) {
    const isWanted = upload !== undefined && delivered === "no" && !decision && isOutputOf(upload, intent.output);
    return { action: "settle", intent, isWanted, output };
  }

  // 2. The output has no receipt: record it, before anything replaces or removes.
  if (unrecorded) return { action: "record", ...unrecorded };

  // 3. There is no upload: stop.
  if (!upload) return stop("since deleted");
  if (isFolderMarker(upload)) return stop("folder marker");
  const condition: Condition = etag ? { IfMatch: etag } : { IfNoneMatch: "*" };
  const write: Write = { action: "write", upload, condition, replaces: output };

  // 4. The output is not of this upload: write, unless that could deliver it, or its name, twice.
  if (delivered === "yes") {
    return stop(`delivered already${removeSource ? "; the upload is kept, because its output is gone" : ""}`);
  }
  if (delivered === "maybe") return stop("may have been delivered, so only `resend` sends it");
  if (decision) return stop(`${decision.action} by a person, so only \`resend\` sends it`);
  // After a crash, an intent is found only by an event of its own upload.
  if (!match && deliverOnce && state.isSibling) return stop(`replaced by ${upload.key}`);
  if (earlier) return { action: "refuse", reason: whyNameIsTaken(earlier) };
  if (!match) return write;

  // 5. The route keeps its uploads: stop.
  if (!removeSource) return stop("up to date");

  // 6. The output is not safe to be the only copy: write again, unless that would deliver it twice.
  if (risk) return deliverOnce ? stop(`delivered already; the upload is kept, because ${risk}`) : write;

  // 7. Remove the uploads.
  return { action: "remove", upload };
}

function whyNameIsTaken({ time, mayHaveBeenDelivered }: Receipt): string {
  const what = mayHaveBeenDelivered ? "may have been delivered before" : "was delivered at";
  return `an upload of this name ${what} ${time}, and the route has uniqueNames; the command \`resend\` delivers this one too`;
}
