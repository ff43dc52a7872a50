/** Where the records of one name are stored, for someone who must erase them. */

import { pMapIterable } from "p-map";
import { unlessDenied } from "../../lib/contract/aws-errors.ts";
import { urlOf } from "../../lib/contract/routing.ts";
import { type UploadRef, uploadIn } from "../../lib/provenance/upload-id.ts";
import type { ReceiptStore } from "../../lib/receipts/store.ts";
import type { TypedName } from "../names/parse-name.ts";
import type { Deployment } from "../stack/deployment.ts";
import { findObject, findUpload } from "../stack/objects.ts";
import { decisionsOf, intentsOf, PARALLEL_HEADS } from "../stack/receipts.ts";
import { sortBy } from "../walk/merge.ts";
import type { StoredReceipt } from "./output-status.ts";

export interface StoredRecord {
  readonly kind: "receipt" | "index entry" | "intent" | "decision";
  /** The upload that the record is about. A typed name can mean one upload, and the output of another. */
  readonly upload: string;
  readonly bucket: string;
  readonly key: string;
  /** The caller may not read the index's bucket, so the object may not exist. */
  readonly unchecked?: true;
}

/** Takes every stored copy of the name's receipts. Yields the objects that exist, each once. */
export async function* recordsOf(
  deployment: Deployment,
  store: ReceiptStore,
  name: TypedName,
  receipts: Iterable<StoredReceipt>,
): AsyncIterable<StoredRecord> {
  const candidates = sortBy(possibleRecords(deployment, store, name, receipts), urlOf);
  async function ifStored(record: StoredRecord): Promise<StoredRecord | undefined> {
    if (record.kind === "receipt") return record;
    const lookUp = await findObject(deployment, record).then((found) => ({ found }), unlessDenied);
    if (!lookUp) return { ...record, unchecked: true };
    return lookUp.found && record;
  }
  for await (const record of pMapIterable(withoutRepeats(candidates), ifStored, { concurrency: PARALLEL_HEADS })) {
    if (record) yield record;
  }
}

async function* possibleRecords(
  deployment: Deployment,
  store: ReceiptStore,
  name: TypedName,
  receipts: Iterable<StoredReceipt>,
): AsyncIterable<StoredRecord> {
  const [intents, decisions] = [intentsOf(deployment), decisionsOf(deployment)];
  function decisionsAbout(upload: UploadRef | undefined): StoredRecord[] {
    if (!upload || !decisions) return [];
    return decisions.addressesOf(upload).map((address) => ({ kind: "decision", upload: upload.key, ...address }));
  }

  const uploadNames = new Set([...name.forms, ...name.uploads.map(({ key }) => key)]);
  for (const { key, receipt } of receipts) {
    const [own, inIndex] = store.addressesOf(key, receipt);
    yield { kind: "receipt", upload: receipt.source.key, ...own };
    if (inIndex) yield { kind: "index entry", upload: receipt.source.key, ...inIndex };
    yield* decisionsAbout(uploadIn(receipt));
    uploadNames.add(receipt.source.key);
  }
  if (!intents) return;
  for (const key of uploadNames) {
    const address = { bucket: deployment.outputs.InboxBucket, key };
    yield { kind: "intent", upload: key, ...intents.addressOf(address) };
    // An upload can have a decision and no receipt.
    yield* decisionsAbout((await intents.read(address).catch(unlessDenied))?.source);
    yield* decisionsAbout(await findUpload(deployment, key).catch(unlessDenied));
  }
}

async function* withoutRepeats(sorted: AsyncIterable<StoredRecord>): AsyncIterable<StoredRecord> {
  let last: string | undefined;
  for await (const record of sorted) {
    if (urlOf(record) !== last) yield record;
    last = urlOf(record);
  }
}
