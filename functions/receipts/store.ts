/** Where receipts are kept. All those of one upload's name share a folder, so that one listing finds them. */
import { GetObjectCommand, PutObjectCommand, type S3Client } from "@aws-sdk/client-s3";
import { httpStatus } from "../contract/aws-errors.ts";
import { LastingError } from "../contract/errors.ts";
import { RECEIPT_PREFIX, type Receipt, receiptFolderOf } from "../contract/receipt.ts";
import { head } from "../transfer/head.ts";
import { type Listed, list } from "../transfer/list.ts";

export interface ListedReceipt extends Listed {
  readonly id: string;
}

export class ReceiptStore {
  readonly #s3: S3Client;
  readonly #bucket: string;
  readonly #signal: AbortSignal;
  /** A receipt is never deleted, so one that has been seen need not be looked for again. */
  readonly #seen = new Set<string>();

  constructor(s3: S3Client, bucket: string, signal: AbortSignal) {
    this.#s3 = s3;
    this.#bucket = bucket;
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

  /** The first receipt under an id stays. */
  async add(id: string, receipt: Receipt): Promise<void> {
    const command = new PutObjectCommand({
      Bucket: this.#bucket,
      Key: keyOf(receipt.source.key, id),
      // On one line, as Athena needs it.
      Body: `${JSON.stringify(receipt)}\n`,
      ContentType: "application/json",
      IfNoneMatch: "*",
    });
    await this.#s3.send(command, { abortSignal: this.#signal }).catch((error) => {
      if (httpStatus(error) !== 412) throw error;
    });
    this.#seen.add(keyOf(receipt.source.key, id));
  }

  /** Those of an upload's name in any letter case, or all of them. */
  async *list(name?: string): AsyncIterable<ListedReceipt> {
    const folder = { bucket: this.#bucket, key: name === undefined ? RECEIPT_PREFIX : folderOf(name) };
    for await (const entry of list(this.#s3, folder, this.#signal)) {
      yield { ...entry, id: entry.key.slice(entry.key.lastIndexOf("/") + 1, -".json".length) };
    }
  }

  async read({ key }: Listed): Promise<Receipt> {
    const { Body } = await this.#s3.send(new GetObjectCommand({ Bucket: this.#bucket, Key: key }), {
      abortSignal: this.#signal,
    });
    const receipt = parse((await Body?.transformToString()) ?? "");
    const format: unknown = receipt?.format;
    if (typeof format === "number" && format > 1) {
      throw new LastingError(`${key} is in format ${format}; upgrade bucket-cipher to read it`);
    }
    if (format !== 1 || typeof receipt?.source?.key !== "string" || typeof receipt.time !== "string") {
      throw new LastingError(`${key} is not a receipt`);
    }
    return receipt;
  }
}

function folderOf(name: string): string {
  return `${RECEIPT_PREFIX}${receiptFolderOf(name)}/`;
}

function keyOf(name: string, id: string): string {
  return `${folderOf(name)}${id}.json`;
}

function parse(text: string): Receipt | undefined {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
