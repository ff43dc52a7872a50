/** Finding the receipts of what is in an output bucket. */

import { announcerFor } from "../../lib/aws/sns.ts";
import { isDenied } from "../../lib/contract/aws-errors.ts";
import type { Receipt } from "../../lib/contract/receipt.ts";
import { type Address, routeFor, urlOf } from "../../lib/contract/routing.ts";
import { isKeyed, type Output, receiptIdOf, uploadNameOf } from "../../lib/provenance/provenance.ts";
import { uploadIn } from "../../lib/provenance/upload-id.ts";
import { DecisionStore } from "../../lib/receipts/decisions.ts";
import { isFromBefore } from "../../lib/receipts/history.ts";
import { isOfAnOutput } from "../../lib/receipts/ids.ts";
import type { Intent } from "../../lib/receipts/intents.ts";
import { IntentStore } from "../../lib/receipts/intents.ts";
import { type ListedReceipt, ReceiptStore } from "../../lib/receipts/store.ts";
import type { OutputBuckets } from "./deployment.ts";
import { uploadsFor } from "./routes.ts";

/** How many small requests, such as HEADs, go concurrently. */
export const PARALLEL_HEADS = 32;

export function receiptsOf(buckets: OutputBuckets, signal = buckets.signal): ReceiptStore | undefined {
  const { s3, outputs, connection } = buckets;
  const { ReceiptBucket, ReceiptIndexBucket: index, ResultTopicArn } = outputs ?? {};
  if (!ReceiptBucket) return undefined;
  return new ReceiptStore(s3, ReceiptBucket, signal, {
    index,
    announce: announcerFor(ResultTopicArn, connection),
  });
}

export function intentsOf({ s3, outputs, signal }: OutputBuckets): IntentStore | undefined {
  const bucket = outputs?.ReceiptIndexBucket;
  return bucket ? new IntentStore(s3, { bucket, key: "" }, signal) : undefined;
}

export function decisionsOf({ s3, outputs, signal }: OutputBuckets): DecisionStore | undefined {
  const bucket = outputs?.ReceiptIndexBucket;
  return bucket ? new DecisionStore(s3, { bucket, key: "" }, signal) : undefined;
}

/** Finds receipts. A caller who may read none gets none, but a denial of only some is an error. */
export class ReceiptFinder {
  isDenied = false;
  readonly #buckets: OutputBuckets;
  readonly #store?: ReceiptStore;
  readonly #onDenial?: () => void;
  #isListable?: Promise<boolean>;
  readonly #listings = new Map<boolean, Promise<Map<string, ListedReceipt>>>();

  constructor(buckets: OutputBuckets, onDenial?: () => void) {
    this.#buckets = buckets;
    this.#store = receiptsOf(buckets);
    this.#onDenial = onDenial;
  }

  /** An older output does not say where its receipt is. Its likely folders are tried, and then all of them. */
  of(output: Output): Promise<Receipt | undefined> {
    return this.ask(async (store) => {
      const id = receiptIdOf(output);
      const name = uploadNameOf(output);
      if (name !== undefined) return store.find(name, id);
      for (const { key } of this.#buckets.routes.flatMap((route) => uploadsFor(this.#buckets, route, output.key))) {
        const receipt = await store.find(key, id);
        if (receipt?.output?.key === output.key) return receipt;
      }
      const entry = output.provenance.receiptId && (await this.#listAlike(store, id)).get(id);
      return entry ? store.read(entry) : undefined;
    });
  }

  /** The receipt of the newest upload of a name, among those that `isWanted`. */
  newestOf(key: string, isWanted: (receipt: Receipt) => boolean, sinceMs = 0): Promise<Receipt | undefined> {
    return this.ask(async (store) => {
      const entries: ListedReceipt[] = [];
      for await (const entry of store.list(key)) entries.push(entry);
      let newest: { readonly receipt: Receipt; readonly uploadedMs: number } | undefined;
      for (const entry of entries.sort((a, b) => Number(b.time) - Number(a.time))) {
        // A receipt is stored after its upload, so the rest are of older ones.
        if (isFromBefore(entry, newest?.uploadedMs ?? sinceMs)) break;
        const receipt = await store.read(entry);
        if (receipt?.source.key !== key || receipt.source.bucket !== this.#buckets.outputs?.InboxBucket) continue;
        const uploadedMs = uploadIn(receipt).modifiedMs;
        if (uploadedMs > (newest?.uploadedMs ?? -1) && isWanted(receipt)) newest = { receipt, uploadedMs };
      }
      return newest?.receipt;
    });
  }

  /** The latest intent for an upload's name, if its route stores intents. */
  async intentOf(upload: Address): Promise<Intent | undefined> {
    if (!routeFor(this.#buckets.routes, upload.key)?.deliverOnce) return undefined;
    try {
      return await intentsOf(this.#buckets)?.read(upload);
    } catch (error) {
      if (!isDenied(error)) throw error;
      this.#buckets.warn(
        `${upload.key}: you may not read its intent, so a delivery that has no receipt yet would not show`,
      );
      return undefined;
    }
  }

  /** The newest receipt of an output at this address, among the uploads that the current routes would put there. */
  lastAt(address: Address): Promise<Receipt | undefined> {
    return this.ask(async (store) => {
      const entries: ListedReceipt[] = [];
      const uploads = this.#buckets.routes.flatMap((route) => uploadsFor(this.#buckets, route, address.key));
      for (const name of new Set([address, ...uploads].map(({ key }) => key.toLowerCase()))) {
        for await (const entry of store.list(name)) if (isOfAnOutput(entry.id)) entries.push(entry);
      }
      for (const entry of entries.sort((a, b) => Number(b.time) - Number(a.time))) {
        const receipt = await store.read(entry);
        if (receipt?.output && urlOf(receipt.output) === urlOf(address)) return receipt;
      }
      return undefined;
    });
  }

  async ask<T>(question: (store: ReceiptStore) => Promise<T>): Promise<T | undefined> {
    if (!this.#store || this.isDenied) return undefined;
    try {
      return await question(this.#store);
    } catch (error) {
      if (!isDenied(error)) throw error;
      this.#isListable ??= this.#store.isListable();
      if (await this.#isListable) throw error;
      this.isDenied = true;
      this.#onDenial?.();
      return undefined;
    }
  }

  /** Receipts from before version 0.4 have ids of another kind, so the newer ones need not be held to find them. */
  #listAlike(store: ReceiptStore, id: string): Promise<Map<string, ListedReceipt>> {
    const gather = async (): Promise<Map<string, ListedReceipt>> => {
      const alike = new Map<string, ListedReceipt>();
      for await (const entry of store.list()) if (isKeyed(entry.id) === isKeyed(id)) alike.set(entry.id, entry);
      return alike;
    };
    const listing = this.#listings.get(isKeyed(id)) ?? gather();
    this.#listings.set(isKeyed(id), listing);
    return listing;
  }
}
