/** What a receipt says. It holds only what is known, so an output is described by its own record and not by today's settings. */
import { PLAINTEXT, type Target } from "../cipher/cipher.ts";
import type { Receipt } from "../contract/receipt.ts";
import type { Address } from "../contract/routing.ts";
import { type Output, resultOf } from "../provenance/provenance.ts";
import type { UploadIdentity } from "./ids.ts";

export function sourceOf(upload: UploadIdentity): Receipt["source"] {
  const { bucket, key, version: versionId, size, modifiedMs, uploader } = upload;
  return { bucket, key, versionId, size, time: new Date(modifiedMs).toISOString(), ...uploader };
}

/** For an upload that is no longer there to say more. */
export function recordedSourceOf(
  { provenance }: Pick<Output, "provenance">,
  { bucket, key }: Address,
): Receipt["source"] {
  return { bucket, key, size: provenance.upload.size, time: provenance.upload.time };
}

/** `today` supplies the recipients, if its key id shows that they are the output's. */
export function receiptOf(
  output: Pick<Output, "bucket" | "key" | "version" | "size" | "modifiedMs" | "provenance">,
  source: Receipt["source"],
  today: Target | undefined,
  { signer, sha256 }: Pick<Receipt, "signer" | "sha256">,
): Receipt {
  const { bucket, key, version: versionId, size, modifiedMs, provenance } = output;
  const { label, upload, origin } = provenance;
  return {
    format: 1,
    result: resultOf(provenance),
    time: new Date(modifiedMs).toISOString(),
    route: origin?.route,
    source,
    output: { bucket, key, versionId, size },
    cipher: label.cipher === PLAINTEXT.cipher ? upload.cipher : label.cipher,
    recipients: today?.label.keyId === label.keyId ? today.recipients : undefined,
    signer,
    sha256,
  };
}
