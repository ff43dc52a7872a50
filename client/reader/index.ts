/** `bucket-cipher/reader`: opens an output from a program. */
import { setMaxListeners } from "node:events";
import { Readable } from "node:stream";
import type { S3Client } from "@aws-sdk/client-s3";
import type { Bytes } from "../../lib/cipher/cipher.ts";
import { EMPTY_KEYRING } from "../../lib/cipher/decryption.ts";
import { mergeKeys, readSecretKeys, type SecretKeys } from "../../lib/cipher/secret-keys.ts";
import { aboutCipher } from "../../lib/contract/ciphers.ts";
import { ownHeadersOf } from "../../lib/provenance/carried.ts";
import { asOutput, type Output } from "../../lib/provenance/provenance.ts";
import { accessFor } from "./access.ts";
import { rethrowWithCode, withCode } from "./errors.ts";
import { OutputReader, type Selection } from "./output-reader.ts";
import { ReadAheadBudget } from "./read-ahead.ts";
import type { ByteRange, OpenedOutput, OpenOutputOptions, ReadOutputOptions } from "./types.ts";

export type { ByteRange, OpenedOutput, OpenOutputOptions, ReaderErrorCode, ReadOutputOptions } from "./types.ts";

/** Calls of `openOutput` have no client in common, so they share this. */
const readAhead = new ReadAheadBudget();

/**
 * Gives an output's plaintext. Some checks come after the last byte, so trust it only once the stream has ended
 * without an error.
 *
 * @example
 * await pipeline(await readOutput({ bucket, key: "report.pdf" }), createWriteStream("report.pdf"));
 */
export async function readOutput(options: ReadOutputOptions): Promise<Readable> {
  if (options.range) checkRange(options.range);
  return (await openOutput(options)).read(options.range);
}

/**
 * Finds an output and its key, and describes its plaintext before any of that is read.
 *
 * @example
 * const output = await openOutput({ bucket, key: "table.parquet" });
 * const footer = await output.read({ start: output.size - 8 });
 */
export async function openOutput(options: OpenOutputOptions): Promise<OpenedOutput> {
  const { bucket, key, versionId } = options;
  const secretKeys = await keysIn(options).catch((error) => Promise.reject(withCode("BAD_KEY", error)));
  const { s3, secrets, kmsUnwrap } = await accessFor(options.s3 as S3Client | undefined);
  // Whoever wrote an output to an old kind of key has allowed that already.
  const keyring = { ...EMPTY_KEYRING, ...secretKeys, kmsUnwrap, allowLegacy: true };
  const { signal } = new AbortController();
  setMaxListeners(0, signal);
  const reader = new OutputReader({ s3, secrets, keyring, readAhead, signal, warn: process.emitWarning });

  const found = await reader.find({ bucket, key, versionId });
  if (!found) throw withCode("NOT_FOUND", new Error(`there is no s3://${bucket}/${key}`));
  const opened = await reader.open({ ...found, keptVersion: found.version }).catch(rethrowWithCode);
  const { label, carried, withheld = [], dropped = 0 } = (asOutput(found) as Output).provenance;
  const read = async (range?: ByteRange): Promise<Readable> =>
    Readable.from(withCodes(opened.read(range && selectionOf(range))), { objectMode: false });
  return {
    size: opened.size,
    canReadRanges: aboutCipher(label.cipher).hasRanges,
    ...ownHeadersOf(carried),
    withheldMetadata: withheld,
    droppedMetadata: dropped,
    read: (range) => read(range).catch(rethrowWithCode),
  };
}

async function keysIn({ keys = [], passphrase }: OpenOutputOptions): Promise<SecretKeys> {
  const unlock = passphrase === undefined ? undefined : async () => passphrase;
  return mergeKeys(await Promise.all(keys.map((each) => readSecretKeys(Buffer.from(each), unlock))));
}

async function* withCodes(bytes: Bytes): Bytes {
  try {
    yield* bytes;
  } catch (error) {
    rethrowWithCode(error);
  }
}

function checkRange({ start, end = Infinity }: ByteRange): void {
  if (!Number.isInteger(start) || !(Number.isInteger(end) || end === Infinity) || start < 0 || end < start) {
    throw new RangeError(`range must be whole numbers with 0 <= start <= end; got ${start} to ${end}`);
  }
}

function selectionOf(range: ByteRange): Selection {
  checkRange(range);
  const { start, end = Infinity } = range;
  return (size) => {
    if (start >= size) throw new RangeError(`the range starts past the end: the plaintext has ${size} bytes`);
    return { start, end: Math.min(end + 1, size) };
  };
}
