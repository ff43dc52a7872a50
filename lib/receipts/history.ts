import type { Receipt } from "../contract/receipt.ts";
import { type Address, urlOf } from "../contract/routing.ts";
import { resentAfter } from "../provenance/carried.ts";
import { isKeyed } from "../provenance/provenance.ts";
import { haveSameHashKey, sameUpload, type Upload, type UploadRef, uploadIn } from "../provenance/upload-id.ts";
import { failureReceiptOf } from "./contents.ts";
import type { UploadIdentity } from "./ids.ts";
import { FAILED, UNSURE } from "./ids.ts";
import type { ListedReceipt, ReceiptStore } from "./store.ts";

/** What the receipts of a name say about its deliveries. */

export type Delivered = "yes" | "maybe" | "no";

export interface History {
  /** Whether the upload has had an output. */
  readonly delivered: Delivered;
  /**
   * Receipts that were listed and not read: "may have been delivered" for this upload, and failures of its name since.
   */
  readonly failures: readonly ListedReceipt[];
}

export interface Delivering {
  /** Where this stack writes the upload's output. */
  readonly to?: Address;
  /** The id of a receipt that does not count. */
  readonly otherId?: string;
}

export async function historyOf(
  receipts: ReceiptStore,
  upload: UploadRef,
  { to, otherId }: Delivering,
): Promise<History> {
  let delivered: Delivered = "no";
  const failures: ListedReceipt[] = [];
  for await (const entry of receipts.list(upload.key)) {
    if (entry.id.startsWith(FAILED)) {
      if (!isFromBefore(entry, upload.modifiedMs)) failures.push(entry);
    } else if (entry.id !== otherId && (await isAbout(receipts, entry, upload, to))) {
      if (entry.id.endsWith(UNSURE)) failures.push(entry);
      if (delivered !== "yes") delivered = entry.id.endsWith(UNSURE) ? "maybe" : "yes";
    }
  }
  return { delivered, failures };
}

export interface Doubt {
  /** The id that its output's receipt would have had. */
  readonly id: string;
  readonly route?: string;
  readonly upload: UploadIdentity;
  readonly cause: string;
}

/** Stores the receipt which says that an upload may have been delivered. */
export function recordDoubt(receipts: ReceiptStore, { id, route, upload, cause }: Doubt): Promise<void> {
  const receipt: Receipt = { ...failureReceiptOf(route, upload, cause), mayHaveBeenDelivered: true };
  return receipts.add(id + UNSURE, receipt, { mustBeKept: true });
}

async function isAbout(
  receipts: ReceiptStore,
  entry: ListedReceipt,
  upload: UploadRef,
  to?: Address,
): Promise<boolean> {
  if (haveSameHashKey(entry.id, upload.id ?? "")) return entry.id.startsWith(`${upload.id}.`);
  if (isFromBefore(entry, upload.modifiedMs)) return false;

  // The receipt's id is from before version 0.4, or was made with another hash key, so it must be read.
  const receipt = await receipts.read(entry);
  if (!receipt || (await isOfAnotherStack(receipts, entry, receipt, { id: upload.id, to }))) return false;
  return sameUpload(uploadIn(receipt), upload) !== "no";
}

/**
 * Stacks can share an inbox and their receipts. Each has a hash key and an index of its own, and writes somewhere else.
 * All three must differ, since one stack can get a new hash key, a new index or new names.
 */
async function isOfAnotherStack(
  receipts: ReceiptStore,
  entry: ListedReceipt,
  receipt: Receipt,
  { id = "", to }: { readonly id?: string; readonly to?: Address },
): Promise<boolean> {
  const hasOtherKey = isKeyed(entry.id) && isKeyed(id) && !haveSameHashKey(entry.id, id);
  const isElsewhere = receipt.output && to && urlOf(receipt.output) !== urlOf(to);
  return Boolean(hasOtherKey && isElsewhere) && !(await receipts.isInOurIndex(entry, receipt));
}

export interface SharedOutput {
  readonly to: Address;
  /** The names in the inbox that have this output, in any one letter case. */
  readonly names: readonly string[];
  isSibling(key: string): boolean;
}

/**
 * An earlier receipt of a delivery, or a possible one, under this output's name. Those before a `resend` do not count.
 */
export async function earlierDelivery(
  receipts: ReceiptStore,
  upload: Upload,
  { to, names, isSibling }: SharedOutput,
): Promise<Receipt | undefined> {
  const excusedUntilMs = resentAfter(upload) ?? -Infinity;
  for (const name of new Set([upload.key, ...names].map((each) => each.toLowerCase()))) {
    for await (const entry of receipts.list(name)) {
      if (entry.id.startsWith(FAILED) || isFromBefore(entry, excusedUntilMs)) continue;
      const receipt = await receipts.read(entry);
      if (!receipt || (await isOfAnotherStack(receipts, entry, receipt, { id: upload.id, to }))) continue;
      const { bucket, key, modifiedMs } = uploadIn(receipt);
      const isExcused = modifiedMs <= excusedUntilMs;
      if (bucket === upload.bucket && isSibling(key) && !isExcused) return receipt;
    }
  }
  return undefined;
}

/** A receipt is stored at its own time or after. S3 rounds times to whole seconds. */
export function isFromBefore({ time }: ListedReceipt, timeMs: number): boolean {
  return Number(time) + 1000 < timeMs;
}
