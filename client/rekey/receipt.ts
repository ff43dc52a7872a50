/** The receipt of an output that `rekey` has written, so that the hash which a partner holds is on record. */

import { randomBytes } from "node:crypto";
import type { Receipt } from "../../lib/contract/receipt.ts";
import { isRekeyed, type Output, REKEY_WRITER, receiptIdOf } from "../../lib/provenance/provenance.ts";
import { type OutputFacts, receiptOf } from "../../lib/receipts/contents.ts";
import type { ReceiptStore } from "../../lib/receipts/store.ts";
import type { OutputReader } from "../reader/output-reader.ts";
import { digestOf } from "../readers.ts";
import type { OutputBuckets } from "../stack/deployment.ts";
import { receiptsOf } from "../stack/receipts.ts";
import type { Found } from "../walk/classes.ts";
import type { NewKeys } from "./new-keys.ts";

/** What the replaced output's receipt says. After an interrupted run, only its `source` can be trusted. */
type Earlier = Pick<Receipt, "source"> & Partial<Receipt>;

export function newWriterId(): string {
  return REKEY_WRITER + randomBytes(8).toString("hex");
}

export async function recordNewOutput(
  buckets: OutputBuckets,
  output: OutputFacts,
  found: Found,
  keys: NewKeys,
  sha256: string | undefined,
  earlier?: Earlier,
): Promise<void> {
  // The output has been written, so an abort must not stop its receipt.
  const store = receiptsOf(buckets, new AbortController().signal);
  if (!store || !buckets.outputs) {
    const hadReceipt = output.provenance.replaces !== undefined;
    if (hadReceipt) buckets.warn(`${output.key} gets no new receipt, and its old one no longer describes it`);
    return;
  }
  if (!found.uploadName) return buckets.warn(`${output.key} gets no receipt, because its upload's name is not known`);
  const source = earlier?.source ?? { bucket: buckets.outputs.InboxBucket, key: found.uploadName };
  const findings = {
    signer: signerToRecord(output, found, earlier),
    sha256: output.provenance.label.cipher === "pgp" ? sha256 : hashOfUpload(output, found, earlier),
  };
  await store.add(receiptIdOf(output), receiptOf(output, source, await keys.cipher.target(), findings));
}

/** A receipt names the key that signed the upload, if one was checked. Otherwise it names ours. */
function signerToRecord({ provenance }: OutputFacts, old: Found, earlier: Earlier | undefined): string | undefined {
  const ours = provenance.label.pgp?.signer;
  if (provenance.upload.cipher !== "pgp") return ours;
  // The upload may have been signed, and only the earlier receipt could say.
  if (!earlier?.result) return undefined;
  const mayNameOurs = old.isSignerUnknown || earlier.signer === old.label?.pgp?.signer;
  return mayNameOurs ? ours : (earlier.signer ?? ours);
}

/** The earlier receipt has the hash of an OpenPGP upload, unless its own output was OpenPGP too. */
function hashOfUpload({ provenance }: OutputFacts, old: Found, earlier: Earlier | undefined): string | undefined {
  return provenance.upload.cipher === "pgp" && old.label?.cipher !== "pgp" ? earlier?.sha256 : undefined;
}

/** Finishes a run that was stopped between an output and its receipt. */
export async function recordIfMissing(
  buckets: OutputBuckets,
  reader: OutputReader,
  output: Output,
  found: Found,
  keys: NewKeys,
): Promise<void> {
  const { label } = output.provenance;
  const store = isRekeyed(output.provenance) ? receiptsOf(buckets) : undefined;
  if (!store || !found.uploadName || (await store.has(found.uploadName, receiptIdOf(output)))) return;
  const sha256 = label.cipher === "pgp" ? await digestOf(reader.stored(output)) : undefined;
  const source = await sourceOnRecord(store, found.uploadName, output);
  await recordNewOutput(buckets, output, found, keys, sha256, source && { source });
}

/** Any earlier receipt of the same upload knows its uploader. */
async function sourceOnRecord(
  store: ReceiptStore,
  name: string,
  { provenance }: Output,
): Promise<Receipt["source"] | undefined> {
  for await (const entry of store.list(name)) {
    const isOfSameUpload = entry.id === provenance.replaces || entry.id.startsWith(`${provenance.upload.id}.`);
    if (isOfSameUpload) return (await store.read(entry))?.source;
  }
  return undefined;
}
