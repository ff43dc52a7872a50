/** The only writers of receipts in the functions. */

import { discard } from "../../lib/cipher/streams.ts";
import type { Address } from "../../lib/contract/routing.ts";
import { type Output, receiptIdOf } from "../../lib/provenance/provenance.ts";
import type { Upload } from "../../lib/provenance/upload-id.ts";
import type { NewOutput } from "../../lib/receipts/contents.ts";
import { failureReceiptOf, receiptOf, sourceOf } from "../../lib/receipts/contents.ts";
import type { Findings } from "../../lib/receipts/findings.ts";
import { hashing } from "../../lib/receipts/findings.ts";
import { historyOf } from "../../lib/receipts/history.ts";
import { failureIdOf, type UploadIdentity } from "../../lib/receipts/ids.ts";
import type { ReceiptStore } from "../../lib/receipts/store.ts";
import { readWhole } from "../../lib/transfer/read.ts";
import { convertAgain } from "./conversion.ts";
import type { Delivery } from "./delivery.ts";

/** `source` is the upload that the output came from, or only its address if that very upload is no longer there. */
export type Unrecorded =
  | { readonly output: Output; readonly source: Upload | Address }
  | { readonly output: NewOutput; readonly source: UploadIdentity };

export async function recordOutput(delivery: Delivery, { output, source }: Unrecorded): Promise<void> {
  const { receipts, cipher, deliverOnce: mustBeKept } = delivery;
  if (!receipts) return;
  const findings = "findings" in output ? output.findings : await findAgain(delivery, output, source);
  const target = await cipher.target().catch(() => undefined);
  await receipts.add(receiptIdOf(output), receiptOf(output, sourceOf(source), target, findings), { mustBeKept });
}

/** An upload that has had an output has not failed, whatever went wrong afterwards. */
export async function recordFailure(
  receipts: ReceiptStore,
  { route, to }: { readonly route?: string; readonly to?: Address },
  upload: UploadIdentity | Address,
  cause: string,
): Promise<void> {
  if ("size" in upload && (await historyOf(receipts, upload, { to })).delivered !== "no") return;
  await receipts.add(failureIdOf(upload, cause), failureReceiptOf(route, upload, cause));
}

/**
 * Works out the receipt of an output whose writer stored none. It reads the OpenPGP files again, if they are still
 * there.
 */
async function findAgain(delivery: Delivery, output: Output, source: Upload | Address): Promise<Findings> {
  const { label, upload } = output.provenance;
  const pgpUpload = upload.cipher === "pgp" && "digest" in source && !source.archive ? source : undefined;
  // A receipt prefers the upload's signer to ours, so ours is named only if the upload cannot have had one.
  const ourSigner = upload.cipher === "pgp" ? undefined : label.pgp?.signer;
  const findings = { signer: pgpUpload ? (await convertAgain(delivery, pgpUpload)).signer : ourSigner };
  const file = label.cipher === "pgp" ? output : pgpUpload;
  if (file && !file.archive) await discard(hashing(readWhole(delivery.s3, file, delivery.deadline.work), findings));
  return findings;
}
