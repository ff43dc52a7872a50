import { isDenied } from "../../lib/contract/aws-errors.ts";
import type { Receipt } from "../../lib/contract/receipt.ts";
import type { Address } from "../../lib/contract/routing.ts";
import { urlOf } from "../../lib/contract/routing.ts";
import { NOTHING, receiptIdOf, unlessDamaged } from "../../lib/provenance/provenance.ts";
import { isOfAnOutput } from "../../lib/receipts/ids.ts";
import type { ListedReceipt, ReceiptStore } from "../../lib/receipts/store.ts";
import { head } from "../../lib/transfer/head.ts";
import type { Deployment } from "../stack/deployment.ts";
import { uploadsFor } from "../stack/routes.ts";

/** What has become of the output that a receipt names. */

export type OutputStatus = "still there" | "replaced" | "removed" | "replaced or removed" | "not known";

/** A receipt that has been read. */
export interface StoredReceipt {
  readonly id: string;
  /** The receipt's object name. */
  readonly key: string;
  readonly receipt: Receipt;
}

/** How many names' listings are cached. */
const MAX_LISTINGS = 1000;

export class OutputStatuses {
  readonly #deployment: Deployment;
  readonly #store: ReceiptStore;
  /** A name that is used every day has many receipts, and each would list the same folder. */
  readonly #listings = new Map<string, Promise<ListedReceipt[]>>();

  constructor(deployment: Deployment, store: ReceiptStore) {
    this.#deployment = deployment;
    this.#store = store;
  }

  /** Throws if the output could not be checked, unless we may not read it. */
  async of(filed: StoredReceipt): Promise<OutputStatus | undefined> {
    const { output } = filed.receipt;
    if (!output) return undefined;
    try {
      const there = await head(
        this.#deployment.s3,
        { bucket: output.bucket, key: output.key },
        this.#deployment.signal,
      );
      const current = unlessDamaged(there);
      if (current && receiptIdOf(current) === filed.id && current.size === output.size) return "still there";
      if (current?.provenance.replaces === filed.id) return "replaced";
      const onRecord = await this.#byLaterReceipts(filed, output);
      if (onRecord) return onRecord;
      return !there || current?.provenance.replaces === NOTHING ? "removed" : "replaced or removed";
    } catch (error) {
      // An auditor may be allowed the receipts alone.
      if (!isDenied(error)) throw error;
      return "not known";
    }
  }

  /** The next output's receipt says which output it overwrote, unless a version up to 0.4 wrote it. */
  async #byLaterReceipts({ id, receipt }: StoredReceipt, output: Address): Promise<OutputStatus | undefined> {
    const since = Date.parse(receipt.time) - 1000;
    const later = (await this.#listFor(receipt, output)).filter(
      (entry) => entry.id !== id && Number(entry.time) >= since,
    );
    let first: { readonly receipt: Receipt; readonly storedMs: number } | undefined;
    for (const entry of later) {
      // A listing has only whole seconds, so those that were stored within one must all be read.
      if (first && Number(entry.time) > first.storedMs) break;
      const next = await this.#store.read(entry);
      if (!next?.output || urlOf(next.output) !== urlOf(output)) continue;
      if (next.replaces === id) return "replaced";
      // A receipt that replaces some third one says nothing about this one.
      if (next.time <= receipt.time || next.replaces) continue;
      if (!first || next.time < first.receipt.time) first = { receipt: next, storedMs: Number(entry.time) };
    }
    if (!first) return undefined;
    return first.receipt.nameWasFree ? "removed" : "replaced or removed";
  }

  /** The receipts of every upload that can have this output, oldest first. */
  async #listFor({ source }: Receipt, output: Address): Promise<ListedReceipt[]> {
    const siblings = this.#deployment.routes.flatMap((route) => uploadsFor(this.#deployment, route, output.key));
    const names = new Set([source, ...siblings].map(({ key }) => key.toLowerCase()));
    const listings = await Promise.all([...names].map((name) => this.#list(name)));
    return listings.flat().sort((a, b) => Number(a.time) - Number(b.time));
  }

  #list(name: string): Promise<ListedReceipt[]> {
    const gather = async (): Promise<ListedReceipt[]> => {
      const entries: ListedReceipt[] = [];
      for await (const entry of this.#store.list(name)) if (isOfAnOutput(entry.id)) entries.push(entry);
      return entries;
    };
    const listing = this.#listings.get(name) ?? gather();
    if (this.#listings.size >= MAX_LISTINGS) this.#listings.clear();
    this.#listings.set(name, listing);
    return listing;
  }
}
