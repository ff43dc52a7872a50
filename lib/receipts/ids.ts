/** A receipt's id says which upload it is about, so that one listing shows whether that upload was delivered. */
import { createHash, randomBytes } from "node:crypto";
import { isKeyed } from "../provenance/provenance.ts";
import { safeRefOf, type Upload, type UploadRef } from "../provenance/upload-id.ts";

export const FAILED = "failed-";

/**
 * Ends the id of the receipt which says that an upload may have been delivered. Version 0.4 takes that for a delivery.
 */
export const UNSURE = ".unsure";

/** An upload, with all else that its receipt says of it. */
export type UploadIdentity = UploadRef & Pick<Upload, "mtime" | "uploader">;

/** Each write has a receipt of its own. An id that is not keyed would confirm a guess at the content. */
export function newReceiptId(uploadId = ""): string {
  return `${isKeyed(uploadId) ? `${uploadId}.` : ""}${randomBytes(12).toString("hex")}`;
}

/**
 * The id of an upload's failure receipt, the same on every try. An upload that could not be read is identified by its
 * cause.
 */
export function failureIdOf(upload: UploadIdentity | Pick<UploadIdentity, "bucket" | "key">, cause: string): string {
  const facts = "size" in upload ? [upload.version, safeRefOf(upload).id ?? [upload.size, upload.modifiedMs]] : [cause];
  const identity = JSON.stringify([upload.bucket, upload.key, ...facts]);
  return FAILED + createHash("sha256").update(identity).digest("hex").slice(0, 24);
}

export function isOfAnOutput(receiptId: string): boolean {
  return !receiptId.startsWith(FAILED) && !receiptId.endsWith(UNSURE);
}
