import { crc32 } from "node:zlib";
import type { S3Client } from "@aws-sdk/client-s3";
import { type Bytes, type Conversion, DamagedError, PLAINTEXT, type Ranged } from "../../lib/cipher/cipher.ts";
import { beginDecrypting, type Keyring } from "../../lib/cipher/decryption.ts";
import { plainSize, type Range, sealedRange } from "../../lib/cipher/layout.ts";
import { convertWhole } from "../../lib/cipher/streams.ts";
import { ArchivedError, ConflictError, PermanentError } from "../../lib/contract/errors.ts";
import type { Address } from "../../lib/contract/routing.ts";
import { shellWord } from "../../lib/contract/text.ts";
import { asOutput, type Provenance } from "../../lib/provenance/provenance.ts";
import { crc32ToBase64 } from "../../lib/transfer/framing.ts";
import type { StoredObject } from "../../lib/transfer/head.ts";
import { headOrFetch, peekAt } from "../../lib/transfer/read.ts";
import { type ReadAheadBudget, readAhead } from "./read-ahead.ts";
import type { XorSecrets } from "./xor-secrets.ts";

const REPLACED = "it was replaced during the download; try again";

/** Picks the range to read, given the plaintext's size. */
export type Selection = (size: number) => Range;

/** An output whose key has been found. It can be read any number of times. */
export interface Opened {
  /** The plaintext's size, unless only reading it can tell. */
  readonly size?: number;
  /** `signal` takes the place of the reader's own. */
  read(select?: Selection, signal?: AbortSignal): Bytes;
}

export interface ReaderOptions {
  readonly s3: S3Client;
  readonly secrets: XorSecrets;
  readonly keyring: Keyring;
  /** A secret to search for XOR keys, besides the one that each output names. */
  readonly keySecret?: string;
  readonly readAhead: ReadAheadBudget;
  readonly signal: AbortSignal;
  warn(message: string): void;
}

/** Downloads outputs, checks them and decrypts them. */
export class OutputReader {
  readonly #options: ReaderOptions;

  constructor(options: ReaderOptions) {
    this.#options = options;
  }

  get keyring(): Keyring {
    return this.#options.keyring;
  }

  /** `likelySize` is what a listing says. A small output then comes whole, with no HEAD before its GET. */
  find(address: Address, likelySize?: number): Promise<StoredObject | undefined> {
    return headOrFetch(this.#options.s3, address, likelySize, this.#options.signal, { withChecksum: true });
  }

  /** Reads any object's bytes, with no check. */
  async *read(object: StoredObject, range: Range = { start: 0, end: object.size }): Bytes {
    refuseIfArchived(object);
    try {
      yield* readAhead(this.#options.s3, object, range, this.#options.readAhead, this.#options.signal);
    } catch (error) {
      throw error instanceof ConflictError ? new ConflictError(REPLACED) : error;
    }
  }

  /** The whole output as stored. If the CRC32 does not match, the stream fails before its last piece. */
  async *stored(found: StoredObject): Bytes {
    const output = await this.#withChecksum(found);
    if (!output.crc32) {
      this.#options.warn(`${output.key} has lost its CRC32, perhaps in a copy, so that cannot be checked`);
    }
    yield* this.#checked(output);
  }

  /** An output as it is stored. Only the whole of it can be checked. */
  raw(output: StoredObject, select?: Selection): Bytes {
    const range = select?.(output.size);
    return range && !isWhole(range, output.size) ? this.read(output, range) : this.stored(output);
  }

  async plaintext(output: StoredObject, select?: Selection): Promise<Bytes> {
    return (await this.open(output)).read(select);
  }

  async open(output: StoredObject): Promise<Opened> {
    refuseIfArchived(output);
    const provenance = asOutput(output)?.provenance;
    if (!provenance) {
      throw new PermanentError(
        "has no bucket-cipher metadata",
        "give its key with --key-file or -i, or fetch it with --raw",
      );
    }
    if (provenance.label.cipher === PLAINTEXT.cipher)
      return { size: output.size, read: (select, signal) => this.#under(signal).raw(output, select) };
    const opened = this.#openWith(output, await this.#begin(output, provenance), (reader) => reader.stored(output));
    // The size on record is the upload's, which is not the plaintext's if the upload was itself encrypted.
    if (provenance.upload.cipher) return opened;
    if ((opened.size ?? provenance.upload.size) !== provenance.upload.size) {
      throw new DamagedError("the object is truncated or extended: its length is not the one recorded");
    }
    return { ...opened, size: provenance.upload.size };
  }

  /** For a file that another program made. It is recognized by its first bytes, and otherwise taken for XOR. */
  async openForeign(object: StoredObject): Promise<Opened> {
    const { s3, signal, keyring, warn } = this.#options;
    refuseIfArchived(object);
    const conversion = await beginDecrypting({ peek: peekAt(s3, object, signal) }, keyring);
    if (conversion.opens === "xor") {
      warn(
        `${object.key} has no bucket-cipher metadata, so nothing could be checked: under a wrong key or limit, its bytes are wrong`,
      );
    }
    return this.#openWith(object, conversion, (reader) => reader.#checked(object));
  }

  #openWith(object: StoredObject, conversion: Conversion, readWhole: (reader: OutputReader) => Bytes): Opened {
    const size = conversion.kind === "ranged" ? plainSize(conversion.layout, object.size) : undefined;
    const read = (select?: Selection, signal?: AbortSignal): Bytes => {
      const reader = this.#under(signal);
      if (!select) return convertWhole(conversion, readWhole(reader));
      if (conversion.kind !== "ranged" || size === undefined) {
        throw new PermanentError(
          "a range cannot be read, because OpenPGP is decrypted and checked only from start to end",
        );
      }
      const range = select(size);
      return isWhole(range, size) ? read(undefined, signal) : reader.#slice(object, conversion, range);
    };
    return { size, read };
  }

  #under(signal: AbortSignal | undefined): OutputReader {
    return signal ? new OutputReader({ ...this.#options, signal }) : this;
  }

  /** Asks S3 for the CRC32 if the caller has not, so that no caller can leave the check out. */
  async #withChecksum(object: StoredObject): Promise<StoredObject> {
    if (object.isChecksumKnown) return object;
    const current = await this.find(object);
    if (current?.etag !== object.etag) throw new ConflictError(REPLACED);
    return { ...object, crc32: current.crc32, isChecksumKnown: true };
  }

  async *#checked(found: StoredObject): Bytes {
    const object = await this.#withChecksum(found);
    let [checksum, count] = [0, 0];
    for await (const piece of this.read(object)) {
      checksum = crc32(piece, checksum);
      count += piece.length;
      // The last piece waits for the CRC32 check, since a consumer that knows the size would stop at the last byte.
      if (count === object.size && object.crc32 && object.crc32 !== crc32ToBase64(checksum)) {
        throw new DamagedError(
          "the bytes do not match the object's CRC32 checksum; if that repeats, the object is damaged",
        );
      }
      yield piece;
    }
  }

  /** Fetches only the chunks that hold the range. */
  async *#slice(output: StoredObject, { layout, apply }: Ranged, { start, end }: Range): Bytes {
    if (start === end) return;
    const size = plainSize(layout, output.size);
    let offset = start - (start % layout.chunkSize);
    const stop = Math.min(Math.ceil(end / layout.chunkSize) * layout.chunkSize, size);
    const chunks = this.read(output, sealedRange(layout, { start: offset, end: stop }));
    for await (const piece of apply(chunks, { offset, reachesEnd: stop === size })) {
      const wanted = piece.subarray(Math.max(0, start - offset), Math.max(0, end - offset));
      offset += piece.length;
      yield wanted;
    }
  }

  async #begin(output: StoredObject, { label }: Provenance): Promise<Conversion> {
    const { s3, signal, keyring, secrets, keySecret } = this.#options;
    const secret = keyring.xorKeys.length === 0 ? label.keySecret : undefined;
    const xorKeys = secret ? [await secrets.find(label.keyId, secret, keySecret)] : keyring.xorKeys;
    return beginDecrypting({ peek: peekAt(s3, output, signal), label }, { ...keyring, xorKeys });
  }
}

function isWhole({ start, end }: Range, size: number): boolean {
  return start === 0 && end === size;
}

export function refuseIfArchived({ bucket, key, versionId, archive }: StoredObject): void {
  if (!archive) return;
  // Intelligent-Tiering refuses a number of days.
  const request = archive === "INTELLIGENT_TIERING" ? "'{}'" : "Days=7";
  const version = versionId ? ` --version-id=${shellWord(versionId)}` : "";
  const command = `aws s3api restore-object --bucket ${bucket} --key=${shellWord(key)}${version} --restore-request ${request}`;
  throw new ArchivedError(`it is archived in ${archive}; restore it, wait some hours, and try again: ${command}`);
}
