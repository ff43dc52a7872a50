/**
 * Where receipts are kept. All those of one upload's name share a folder, so that one listing finds them. An index
 * finds those of a period. It has a bucket of its own, because users act on every new object in the receipts' bucket.
 */

import { PutObjectCommand, type S3Client } from "@aws-sdk/client-s3";
import { httpStatus, unlessDenied } from "../contract/aws-errors.ts";
import { MiB } from "../contract/byte-count.ts";
import { TIMEOUT_SECONDS } from "../contract/environment.ts";
import { RECEIPT_PREFIX, type Receipt, receiptFolderOf } from "../contract/receipt.ts";
import type { Address } from "../contract/routing.ts";
import { head } from "../transfer/head.ts";
import { readJson } from "../transfer/json.ts";
import { list } from "../transfer/list.ts";
import { RECEIPT } from "./schemas.ts";

/** Marks the copy of a receipt that was stored while it could not be published to the result topic. */
const UNANNOUNCED = ".untold";

/** Room for as many recipients as an age header holds. */
const A_RECEIPT = { name: "a receipt", schema: RECEIPT, maxBytes: 2 * MiB };

export interface ListedReceipt {
  readonly key: string;
  readonly id: string;
  /** When the receipt was stored, which is at its own time or after. */
  readonly time?: Date;
}

export type Announcer = (id: string, receipt: Receipt, signal: AbortSignal) => Promise<void>;

export class ReceiptStore {
  readonly #s3: S3Client;
  readonly #bucket: string;
  readonly #index?: string;
  readonly #announce?: Announcer;
  readonly #signal: AbortSignal;
  /** Receipts are never deleted, so one that has been seen is not requested again. A store serves one piece of work. */
  readonly #seen = new Set<string>();

  constructor(
    s3: S3Client,
    bucket: string,
    signal: AbortSignal,
    { index, announce }: { index?: string; announce?: Announcer },
  ) {
    this.#s3 = s3;
    this.#bucket = bucket;
    this.#index = index;
    this.#announce = announce;
    this.#signal = signal;
  }

  isKnown(name: string, id: string): boolean {
    return this.#seen.has(keyOf(name, id));
  }

  async has(name: string, id: string): Promise<boolean> {
    const key = keyOf(name, id);
    if (!this.#seen.has(key) && (await head(this.#s3, { bucket: this.#bucket, key }, this.#signal)))
      this.#seen.add(key);
    return this.#seen.has(key);
  }

  /** Whether a receipt was stored while it could not be published. */
  isUnannounced(name: string, id: string): Promise<boolean> {
    return this.has(name, id + UNANNOUNCED);
  }

  /**
   * The first receipt under an id stays. It is published and indexed before it is stored, so that a crash cannot leave
   * it without either. If it `mustBeKept` and cannot be published, it is stored under another id in the meantime.
   */
  async add(id: string, receipt: Receipt, { mustBeKept = false } = {}): Promise<void> {
    await this.#announce?.(id, receipt, this.#signal).catch(async (error) => {
      if (mustBeKept) await this.#store(id + UNANNOUNCED, receipt);
      throw error;
    });
    await this.#store(id, receipt);
  }

  async #store(id: string, receipt: Receipt): Promise<void> {
    const key = keyOf(receipt.source.key, id);
    if (this.#index) await this.#putIfAbsent(this.#index, this.#indexKeyOf(key, receipt), "");
    // On one line, as Athena needs it.
    await this.#putIfAbsent(this.#bucket, key, `${JSON.stringify(receipt)}\n`);
    this.#seen.add(key);
  }

  /** Each stack has an index of its own, even if it shares the receipts' bucket. */
  async isInOurIndex({ key }: ListedReceipt, receipt: Receipt): Promise<boolean> {
    const entries = this.#index
      ? list(this.#s3, { bucket: this.#index, key: this.#indexKeyOf(key, receipt) }, this.#signal)
      : [];
    for await (const _entry of entries) return true;
    return false;
  }

  /** Where a receipt is stored, and then its entry in the index. */
  addressesOf(key: string, receipt: Receipt): [receipt: Address, indexEntry?: Address] {
    const inIndex = this.#index ? { bucket: this.#index, key: this.#indexKeyOf(key, receipt) } : undefined;
    return [{ bucket: this.#bucket, key }, inIndex];
  }

  #indexKeyOf(key: string, { time }: Receipt): string {
    return `${this.#bucket}/${time}/${key}`;
  }

  /** Whether we may list receipts at all. */
  async isListable(): Promise<boolean> {
    const listing = list(this.#s3, { bucket: this.#bucket, key: `${RECEIPT_PREFIX}none/` }, this.#signal);
    return (await listing[Symbol.asyncIterator]().next().catch(unlessDenied)) !== undefined;
  }

  /** Lists the receipts of an upload's name in any letter case, or all receipts. */
  async *list(name?: string): AsyncIterable<ListedReceipt> {
    const folder = { bucket: this.#bucket, key: name === undefined ? RECEIPT_PREFIX : folderOf(name) };
    for await (const { key, time } of list(this.#s3, folder, this.#signal)) {
      // Intents that have no bucket of their own lie here too.
      if (!key.startsWith(`${RECEIPT_PREFIX}_`)) yield { key, id: idIn(key), time };
    }
  }

  /** Lists the receipts whose times are in a period, and perhaps some more. One may come twice. */
  async *listBetween(from: number, until: number): AsyncIterable<ListedReceipt> {
    // An invocation of a version that kept no index may have outlasted the deploy.
    const indexStart = (await this.firstIndexedMs()) + 1000 * TIMEOUT_SECONDS;
    if (from < indexStart) {
      for await (const entry of this.list()) {
        if (Number(entry.time) + 1000 >= from && Number(entry.time) < indexStart) yield entry;
      }
    }
    if (!this.#index || indexStart === Infinity) return;
    const index = { bucket: this.#index, key: `${this.#bucket}/` };
    for await (const entry of list(this.#s3, index, this.#signal, {
      after: index.key + new Date(from).toISOString(),
    })) {
      const [, time = "", ...path] = entry.key.split("/");
      if (Date.parse(time) >= until) return;
      yield { key: path.join("/"), id: idIn(entry.key) };
    }
  }

  find(name: string, id: string): Promise<Receipt | undefined> {
    return this.read({ key: keyOf(name, id) });
  }

  /** Returns undefined if it is not there. */
  async read({ key }: Pick<ListedReceipt, "key">): Promise<Receipt | undefined> {
    return (await readJson(this.#s3, { bucket: this.#bucket, key }, A_RECEIPT, this.#signal))?.value;
  }

  /** When the index got its first entry. Returns Infinity if it has none, or we may not list it. */
  async firstIndexedMs(): Promise<number> {
    try {
      const entries = this.#index ? list(this.#s3, { bucket: this.#index, key: `${this.#bucket}/` }, this.#signal) : [];
      for await (const { time } of entries) return Number(time);
    } catch (error) {
      if (httpStatus(error) !== 403) throw error;
    }
    return Infinity;
  }

  async #putIfAbsent(Bucket: string, Key: string, Body: string): Promise<void> {
    const command = new PutObjectCommand({ Bucket, Key, Body, ContentType: "application/json", IfNoneMatch: "*" });
    await this.#s3.send(command, { abortSignal: this.#signal }).catch((error) => {
      if (httpStatus(error) !== 412) throw error;
    });
  }
}

function folderOf(name: string): string {
  return `${RECEIPT_PREFIX}${receiptFolderOf(name)}/`;
}

function keyOf(name: string, id: string): string {
  return `${folderOf(name)}${id}.json`;
}

function idIn(key: string): string {
  return key.slice(key.lastIndexOf("/") + 1, -".json".length).replace(UNANNOUNCED, "");
}
