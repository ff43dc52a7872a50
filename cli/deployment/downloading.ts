import { createHash } from "node:crypto";
import {
  type Bytes,
  CipherError,
  MissingKeyError,
  type Opener,
  type Peek,
  plainSize,
  sealedOffset,
  WHOLE,
} from "../../functions/cipher/cipher.ts";
import { type Keyring, openLabelled } from "../../functions/cipher/keyring.ts";
import type { XorKeys } from "../../functions/cipher/xor/keys.ts";
import { keyLoader } from "../../functions/runtime/secrets.ts";
import { checkingCrc32 } from "../../functions/transfer/checksum.ts";
import { ConflictError, describeError } from "../../functions/transfer/errors.ts";
import { head, type StoredObject } from "../../functions/transfer/head.ts";
import { FIELD, readLabel } from "../../functions/transfer/metadata.ts";
import type { Range } from "../../functions/transfer/plan.ts";
import { readRange } from "../../functions/transfer/read.ts";
import { peekable } from "../files/input.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { warn } from "../terminal/terminal.ts";
import type { Deployment } from "./deployment.ts";

/** Picks the bytes that are wanted, given how many there are. */
export type Selection = (size: number) => Range;

/** Reads a deployment's objects, and decrypts its outputs with the keys given or else with those in its secret. */
export class Downloader {
  readonly #deployment: Deployment;
  readonly #keyring: Keyring;
  readonly #secrets = new Map<string, Promise<XorKeys>>();

  constructor(deployment: Deployment, keyring: Keyring) {
    this.#deployment = deployment;
    this.#keyring = keyring;
  }

  findOutput(outputKey: string): Promise<StoredObject | undefined> {
    const { s3, outputs } = this.#deployment;
    return head(s3, { bucket: outputs.OutputBucket, key: outputKey }, interrupted, { withChecksum: true });
  }

  async *read(object: StoredObject, range: Range = { start: 0, end: object.size }): Bytes {
    if (range.start === range.end) return;
    try {
      yield* readRange(this.#deployment.s3, object, range, interrupted);
    } catch (error) {
      throw error instanceof ConflictError
        ? new ConflictError("it was replaced during the download; try again")
        : error;
    }
  }

  /** The whole output as stored, checked against its CRC32. */
  ciphertext(output: StoredObject): Bytes {
    if (output.crc32) return checkingCrc32(this.read(output), output.crc32);
    warn(`${output.key} has lost its CRC32, perhaps in a copy, so that cannot be checked`);
    return this.read(output);
  }

  async *plaintext(output: StoredObject): Bytes {
    const opener = await this.#open(output);
    yield* opener.open(peekable(this.ciphertext(output)).from(opener.layout.headerSize), WHOLE);
  }

  /** Fetches only the header and the chunks that hold the selection. */
  async *plaintextRange(output: StoredObject, select: Selection): Bytes {
    const opener = await this.#open(output);
    const { layout } = opener;
    const size = plainSize(layout, output.size);
    const { start, end } = select(size);
    if (start === end) return;

    let offset = start - (start % layout.chunkSize);
    const stop = Math.ceil(end / layout.chunkSize) * layout.chunkSize;
    const reachesEnd = stop >= size;
    const sealed = { start: sealedOffset(layout, offset), end: reachesEnd ? output.size : sealedOffset(layout, stop) };
    for await (const piece of opener.open(this.read(output, sealed), { offset, reachesEnd })) {
      const wanted = piece.subarray(Math.max(0, start - offset), Math.max(0, end - offset));
      offset += piece.length;
      yield wanted;
    }
  }

  #peekAt(output: StoredObject): Peek {
    let start = Buffer.alloc(0);
    return async (length) => {
      const end = Math.max(start.length, Math.min(length, output.size));
      for await (const piece of this.read(output, { start: start.length, end })) start = Buffer.concat([start, piece]);
      return start.subarray(0, length);
    };
  }

  async #open(output: StoredObject): Promise<Opener> {
    const label = readLabel(output.metadata);
    const given = this.#keyring.xorKeys;
    const xorKeys = given.length === 0 && label.keySecret ? await this.#keysIn(label.keySecret) : given;
    const opener = await openLabelled(label, { ...this.#keyring, xorKeys }, this.#peekAt(output));
    if (plainSize(opener.layout, output.size) !== Number(output.metadata[FIELD.size])) {
      throw new CipherError("the object is truncated or extended: its length is not the one recorded");
    }
    return opener;
  }

  /** The stack's secret, and the one that the object names: they differ after a change of secret or cipher. */
  async #keysIn(objectSecret: string): Promise<Buffer[]> {
    const { outputs, connection } = this.#deployment;
    const ids = [...new Set([objectSecret, outputs.KeySecretArn ?? objectSecret])];
    for (const id of ids) if (!this.#secrets.has(id)) this.#secrets.set(id, keyLoader(id, connection)(false));
    const results = await Promise.allSettled(ids.map((id) => this.#secrets.get(id) as Promise<XorKeys>));
    const keys = results.flatMap((result) => (result.status === "fulfilled" ? result.value : []));
    if (keys.length > 0 || results[0]?.status !== "rejected") return keys;
    throw new MissingKeyError(`cannot read its key (${describeError(results[0].reason)}); give it with --key-file`);
  }
}

export async function digestOf(source: Bytes): Promise<string> {
  const hash = createHash("sha256");
  for await (const piece of source) hash.update(piece);
  return hash.digest("hex");
}
