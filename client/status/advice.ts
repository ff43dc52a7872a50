/**
 * The commands that we suggest for one upload. Each names it by its time, so it stays safe if it is run a day later.
 */
import type { UploadRef } from "../../lib/provenance/upload-id.ts";
import type { Decision } from "../../lib/receipts/decisions.ts";
import type { Caller } from "../caller.ts";
import type { Status } from "./decide.ts";

type Named = Pick<UploadRef, "key" | "modifiedMs" | "version">;

export function timeOf({ modifiedMs }: Pick<UploadRef, "modifiedMs">): string {
  return new Date(modifiedMs).toISOString();
}

export function dismissing({ suggest }: Caller, upload: Named): string {
  return suggest("dismiss", upload.key, { uploaded: timeOf(upload) });
}

export function resending({ suggest }: Caller, upload: Named): string {
  return suggest("resend", upload.key, { uploaded: timeOf(upload) });
}

/**
 * The `resend --as` for an upload that a newer one has replaced. `versionId` is needed unless it is still in the inbox.
 */
export function resendingAs({ suggest }: Caller, upload: Named, versionId: string | undefined): string {
  return suggest("resend", upload.key, { uploaded: timeOf(upload), "version-id": versionId, as: datedName(upload) });
}

/** `in/a.csv` becomes `in/20260430T170000Z-a.csv`. */
function datedName(upload: Named): string {
  const stamp = timeOf(upload).replace(/[-:]|\.\d+/g, "");
  const start = upload.key.lastIndexOf("/") + 1;
  return `${upload.key.slice(0, start)}${stamp}-${upload.key.slice(start)}`;
}

/** What to do once the partner has said whether they have an upload that may have been delivered. */
export function afterAsking(caller: Caller, { upload, isInInbox, replacedBy }: Status): string {
  const dismiss = dismissing(caller, upload);
  const isGone = isInInbox === false;
  if (isGone && !upload.version) return `if they have it, run ${dismiss}; if not, upload it again, and run that too`;
  const resend =
    isGone || replacedBy ? resendingAs(caller, upload, isGone ? upload.version : undefined) : resending(caller, upload);
  return `if they have it, run ${dismiss}; if not, run ${resend}`;
}

/** Why an upload may have been delivered, to start a message. It is empty if there is nothing to add. */
export function whyInDoubt({ state, decision, historyStartMs = 0 }: Status): string {
  if (state === "unrecorded") return `${whyUnrecorded(historyStartMs)}; `;
  return decision ? `${describeDecision(decision)}; ` : "";
}

export function whyUnrecorded(historyStartMs: number): string {
  return `it may have arrived before the receipts began, which was no later than ${new Date(historyStartMs).toISOString()}`;
}

export function describeDecision({ action, time, as }: Decision): string {
  const name = as === undefined ? "" : ` as ${as}`;
  const texts: Record<Decision["action"], string> = {
    dismissed: `dismissed at ${time}`,
    cleared: `cleared at ${time}, and never delivered`,
    resending: `a resend${name} began at ${time}, and did not finish`,
    resent: `resent${name} at ${time}`,
  };
  return texts[action];
}
