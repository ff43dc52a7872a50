/** Where receipts are kept. All those of one upload's name share a folder, so that one listing finds them. */
import { createHash } from "node:crypto";
import { GetObjectCommand, PutObjectCommand, type S3Client } from "@aws-sdk/client-s3";
import { httpStatus } from "../contract/aws-errors.ts";
import { LastingError } from "../contract/errors.ts";
import { RECEIPT_PREFIX, type Receipt } from "../contract/receipt.ts";
import { head } from "../transfer/head.ts";
import { type Listed, list } from "../transfer/list.ts";

export class ReceiptStore {
  readonly #s3: S3Client;
  readonly #bucket: string;
  readonly #signal: AbortSignal;

  constructor(s3: S3Client, bucket: string, signal: AbortSignal) {
    this.#s3 = s3;
    this.#bucket = bucket;
    this.#signal = signal;
  }

  async has(name: string, id: string): Promise<boolean> {
    return (await head(this.#s3, { bucket: this.#bucket, key: keyOf(name, id) }, this.#signal)) !== undefined;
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
  }

  /** Those of an upload's name in any letter case, or all of them. */
  list(name?: string): AsyncIterable<Listed> {
    return list(
      this.#s3,
      { bucket: this.#bucket, key: name === undefined ? RECEIPT_PREFIX : folderOf(name) },
      this.#signal,
    );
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

/** A name may be as long as S3 allows, so its hash stands for it. Stored receipts depend on this recipe. */
function folderOf(name: string): string {
  return `${RECEIPT_PREFIX}${createHash("sha256").update(name.toLowerCase()).digest("hex").slice(0, 32)}/`;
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
