/** The only two writers of receipts in the functions. */
import { discard } from "../cipher/streams.ts";
import type { Receipt } from "../contract/receipt.ts";
import type { Address } from "../contract/routing.ts";
import { type Output, receiptIdOf } from "../provenance/provenance.ts";
import type { Upload } from "../provenance/upload-id.ts";
import { receiptOf, recordedSourceOf, sourceOf } from "../receipts/contents.ts";
import { failureIdOf, type UploadIdentity, wasDelivered } from "../receipts/ids.ts";
import type { ReceiptStore } from "../receipts/store.ts";
import { readWhole } from "../transfer/read.ts";
import { convertAgain, type Findings, hashing } from "./conversion.ts";
import type { Delivery } from "./delivery.ts";
import type { NewOutput } from "./write.ts";

/** Records an output that we have just written. */
export function recordNew(delivery: Delivery, written: NewOutput, upload: Upload): Promise<void> {
  const { signer = written.provenance.label.pgp?.signer, sha256 } = written.findings ?? {};
  const output = { ...delivery.to, ...written, modifiedMs: Date.now() };
  return recordOutput(delivery, output, sourceOf(upload), { signer, sha256 });
}

/** Records an output whose writer did not. Give `upload` only if the output surely came from it. */
export async function recordLate(
  delivery: Delivery,
  output: Output,
  uploadName: string,
  upload?: Upload,
): Promise<void> {
  const source = upload ? sourceOf(upload) : recordedSourceOf(output, { ...delivery.from, key: uploadName });
  return recordOutput(delivery, output, source, await findAgain(delivery, output, upload));
}

/** An upload that has had an output has not failed, whatever went wrong afterwards. */
export async function recordFailure(
  receipts: ReceiptStore,
  route: string | undefined,
  upload: UploadIdentity | Address,
  cause: string,
): Promise<void> {
  if ("id" in upload && (await wasDelivered(receipts, upload))) return;
  const source = "id" in upload ? sourceOf(upload) : { bucket: upload.bucket, key: upload.key };
  const time = new Date().toISOString();
  await receipts.add(failureIdOf(upload, cause), { format: 1, result: "failed", time, route, source, cause });
}

async function recordOutput(
  { receipts, cipher, deliverOnce }: Delivery,
  output: Parameters<typeof receiptOf>[0],
  source: Receipt["source"],
  findings: Findings,
): Promise<void> {
  if (!receipts) return;
  const today = await cipher.target().catch(() => undefined);
  await receipts.add(receiptIdOf(output), receiptOf(output, source, today, findings), { mustBeKept: deliverOnce });
}

/** Reads the OpenPGP files again, as far as they are still there. */
async function findAgain(delivery: Delivery, output: Output, upload: Upload | undefined): Promise<Findings> {
  const { label, upload: recorded } = output.provenance;
  // A signer who was checked goes before our own, so ours is named only if there cannot have been one.
  const findings: Findings = { signer: recorded.cipher === "pgp" ? undefined : label.pgp?.signer };
  if (upload && recorded.cipher === "pgp" && !upload.archive)
    findings.signer = (await convertAgain(delivery, upload)).signer;
  const pgpFile = label.cipher === "pgp" ? output : recorded.cipher === "pgp" ? upload : undefined;
  if (pgpFile && !pgpFile.archive)
    await discard(hashing(readWhole(delivery.s3, pgpFile, delivery.deadline.work), findings));
  return findings;
}
