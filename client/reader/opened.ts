/** An output as a program gets it, from the reader or from the client. */
import { EMPTY_KEYRING, type Keyring } from "../../lib/cipher/decryption.ts";
import { mergeKeys, readSecretKeys } from "../../lib/cipher/secret-keys.ts";
import { aboutCipher } from "../../lib/contract/ciphers.ts";
import { ownHeadersOf } from "../../lib/provenance/carried.ts";
import { asOutput, type Output } from "../../lib/provenance/provenance.ts";
import { recencyOf } from "../../lib/provenance/recency.ts";
import type { StoredObject } from "../../lib/transfer/head.ts";
import { BadKeyError } from "./errors.ts";
import type { OutputReader, Selection } from "./output-reader.ts";
import { readableOf } from "./readable.ts";
import type { ByteRange, OpenedOutput, SecretKeyOptions } from "./types.ts";

export async function keyringOf({ keys = [], passphrase }: SecretKeyOptions): Promise<Keyring> {
  const unlock = passphrase === undefined ? undefined : async () => passphrase;
  try {
    const found = await Promise.all(keys.map((each) => readSecretKeys(Buffer.from(each), unlock)));
    // Legacy keys are allowed, since the route that wrote the output allowed them.
    return { ...EMPTY_KEYRING, ...(await mergeKeys(found)), allowLegacy: true };
  } catch (error) {
    throw new BadKeyError((error as Error).message);
  }
}

/** `explain` makes the errors of `read` and its streams. */
export async function openFound(
  reader: OutputReader,
  found: StoredObject,
  explain: (error: unknown) => unknown,
): Promise<OpenedOutput> {
  const opened = await reader.open({ ...found, keptVersion: found.version });
  const { label, carried, withheld = [], dropped = 0 } = (asOutput(found) as Output).provenance;
  return {
    size: opened.size,
    etag: `"${found.digest}"`,
    lastModified: new Date(recencyOf(found).uploadedMs || found.modifiedMs),
    canReadRanges: aboutCipher(label.cipher).hasRanges,
    ...ownHeadersOf(carried),
    withheldMetadata: withheld,
    droppedMetadata: dropped,
    async read(range) {
      try {
        const select = range && selectionOf(range);
        return readableOf((signal) => opened.read(select, signal), explain);
      } catch (error) {
        throw explain(error);
      }
    },
  };
}

export function checkByteRange({ start, end = Infinity }: ByteRange): void {
  if (!Number.isInteger(start) || !(Number.isInteger(end) || end === Infinity) || start < 0 || end < start) {
    throw new RangeError(`range must be whole numbers with 0 <= start <= end; got ${start} to ${end}`);
  }
}

function selectionOf(range: ByteRange): Selection {
  checkByteRange(range);
  const { start, end = Infinity } = range;
  return (size) => {
    if (start >= size) throw new RangeError(`the range starts past the end: the plaintext has ${size} bytes`);
    return { start, end: Math.min(end + 1, size) };
  };
}
