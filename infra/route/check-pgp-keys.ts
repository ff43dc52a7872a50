/** A child process that checks public keys. It reads requests from standard input and writes results, both as JSON. */
import { json } from "node:stream/consumers";
import type { Key } from "openpgp";
import { mergeCopies, readPublicKeys } from "../../lib/cipher/pgp/key-files.ts";
import { expiryDateOf, expiryOf, fingerprintOf, type Use, whyUnusableOn } from "../../lib/cipher/pgp/keys.ts";

export interface KeyCheckRequest {
  readonly use: Use;
  readonly allowLegacy?: boolean;
  /** Each file's bytes, in base64. */
  readonly files: readonly string[];
}

export interface CheckedKey {
  /** The index of the first file that holds the key. */
  readonly file: number;
  readonly fingerprint: string;
  readonly armored: string;
  readonly daysLeft: number;
  readonly expires?: string;
  /** Why the key cannot be used now. */
  readonly problem?: string;
}

export type KeyCheckResult = { readonly keys: CheckedKey[] } | { readonly file: number; readonly error: string };

async function check({ use, allowLegacy, files }: KeyCheckRequest): Promise<KeyCheckResult> {
  const read: Key[][] = [];
  try {
    for (const file of files) read.push(await readPublicKeys(Buffer.from(file, "base64")));
  } catch (error) {
    return { file: read.length, error: (error as Error).message };
  }
  const describe = async (key: Key): Promise<CheckedKey> => ({
    file: read.findIndex((keys) => keys.some((each) => fingerprintOf(each) === fingerprintOf(key))),
    fingerprint: fingerprintOf(key),
    armored: key.armor(),
    daysLeft: (await expiryOf(key, use, allowLegacy)).daysLeft,
    expires: await expiryDateOf(key, use),
    problem: await whyUnusableOn(new Date(), key, use, allowLegacy),
  });
  return { keys: await Promise.all((await mergeCopies(read.flat())).map(describe)) };
}

json(process.stdin)
  .then((requests) => Promise.all((requests as KeyCheckRequest[]).map(check)))
  .then((results) => process.stdout.write(JSON.stringify(results)));
