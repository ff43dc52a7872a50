/**
 * Builds a receipt. It holds only what is known, so an output is described by its metadata and not by the current
 * settings.
 */

import { PLAINTEXT, type Target } from "../cipher/cipher.ts";
import type { Receipt } from "../contract/receipt.ts";
import type { Address } from "../contract/routing.ts";
import { mtimeIn, ownHeadersOf } from "../provenance/carried.ts";
import { isRekeyed, NOTHING, type Output, resultOf } from "../provenance/provenance.ts";
import type { Written } from "../transfer/destination.ts";
import type { Findings } from "./findings.ts";
import type { UploadIdentity } from "./ids.ts";

/** What a receipt needs to know of an output. */
export type OutputFacts = Pick<Output, "bucket" | "key" | "version" | "size" | "modifiedMs" | "provenance">;

/** An output that we have just written, with what was found on the way. */
export type NewOutput = OutputFacts & Pick<Written, "pending"> & { readonly findings: Findings };

export function sourceOf(upload: UploadIdentity | Address): Receipt["source"] {
  if (!("size" in upload)) return { bucket: upload.bucket, key: upload.key };
  const { bucket, key, version: versionId, size, modifiedMs, mtime, uploader } = upload;
  return { bucket, key, versionId, size, time: new Date(modifiedMs).toISOString(), mtime, ...uploader };
}

/**
 * A `source` with no size takes that and its time from the output. `target` gives the recipients, if they are the same.
 */
export function receiptOf(
  output: OutputFacts,
  source: Receipt["source"],
  target: Target | undefined,
  { signer, sha256 }: Pick<Receipt, "signer" | "sha256">,
): Receipt {
  const { bucket, key, version: versionId, size, modifiedMs, provenance } = output;
  const { label, upload, origin, replaces } = provenance;
  const mtime = mtimeIn(ownHeadersOf(provenance.carried).metadata);
  return {
    format: 1,
    result: resultOf(provenance),
    time: new Date(modifiedMs).toISOString(),
    route: origin?.route,
    source: "size" in source ? source : { ...source, size: upload.size, time: upload.time, mtime },
    output: { bucket, key, versionId, size },
    cipher: label.cipher === PLAINTEXT.cipher ? upload.cipher : label.cipher,
    recipients: target?.label.keyId === label.keyId ? target.recipients : undefined,
    signer,
    sha256,
    replaces: replaces === NOTHING ? undefined : replaces,
    nameWasFree: replaces === NOTHING || undefined,
    rekeyed: isRekeyed(provenance) || undefined,
  };
}

export function failureReceiptOf(route: string | undefined, upload: UploadIdentity | Address, cause: string): Receipt {
  return { format: 1, result: "failed", time: new Date().toISOString(), route, source: sourceOf(upload), cause };
}
