import { describeError, isDenied } from "../../lib/contract/aws-errors.ts";
import type { UploadRef } from "../../lib/provenance/upload-id.ts";
import type { Decision } from "../../lib/receipts/decisions.ts";
import type { Deployment } from "../stack/deployment.ts";
import { decisionsOf } from "../stack/receipts.ts";

/** Stores a person's decision, if the stack keeps receipts. A role that may not write it gets a warning. */
export async function recordDecision(
  deployment: Deployment,
  upload: UploadRef,
  decision: Omit<Decision, "time">,
  { isInDoubt = false } = {},
): Promise<void> {
  // An event with no size does not identify one upload.
  if (Number.isNaN(upload.size)) return;
  try {
    await decisionsOf(deployment)?.write(upload, decision, { isInDoubt });
  } catch (error) {
    if (!isDenied(error)) throw error;
    const effect = "`verify` will still name it and `backfill` may send it, unless you delete it from the inbox";
    deployment.warn(`${upload.key}: this could not be recorded, so ${effect}: ${describeError(error)}`);
  }
}
