/** A cipher and the keys to encrypt to, as a caller names them. */

import type { Key } from "openpgp";
import type { Connection } from "../lib/aws/clients.ts";
import { ageCipher } from "../lib/cipher/age/age.ts";
import { parseRecipientFile } from "../lib/cipher/age/keys.ts";
import type { Bytes, Cipher } from "../lib/cipher/cipher.ts";
import { type PgpEncryption, pgpCipher } from "../lib/cipher/pgp/encrypt.ts";
import { holdsPgpKeys, isBlank, readPublicKeys } from "../lib/cipher/pgp/key-files.ts";
import { convertWhole, peekable } from "../lib/cipher/streams.ts";
import { xorCipher } from "../lib/cipher/xor/xor.ts";

export type Encryption =
  | { readonly cipher: "xor"; readonly key: Buffer; readonly limit?: number }
  | { readonly cipher: "age"; readonly recipients: string[]; readonly kmsKey?: string }
  | ({ readonly cipher: "pgp" } & PgpEncryption);

/** The SDK is loaded, and `connect` is called, only for a KMS key. */
export async function cipherFor(
  encryption: Encryption,
  connect: () => Connection | Promise<Connection>,
): Promise<Cipher> {
  if (encryption.cipher === "xor") return xorCipher(async () => [encryption.key], { limit: encryption.limit });
  if (encryption.cipher === "pgp") return pgpCipher(async () => encryption);
  const { recipients, kmsKey: arn } = encryption;
  if (!arn) return ageCipher(recipients);
  const { kmsKey } = await import("../lib/aws/kms.ts");
  return ageCipher(recipients, kmsKey(arn, await connect()));
}

/** Takes a file of public keys, which is either age's or OpenPGP's. */
export async function readRecipients(file: Buffer): Promise<{ age: string[]; pgp: Key[] }> {
  const isPgp = holdsPgpKeys(file) || isBlank(file);
  return isPgp ? { age: [], pgp: await readPublicKeys(file) } : { age: parseRecipientFile(file), pgp: [] };
}

/** Encrypts a stream. OpenPGP records `fileName`, which may be empty. */
export async function* encryptStream(source: Bytes, cipher: Cipher, fileName: string): Bytes {
  // An input that cannot be read must fail before the header is written.
  const { peek, from } = peekable(source);
  await peek(1);
  // A KMS stanza holds the name, and age allows no empty field there.
  yield* convertWhole(await cipher.begin({ name: fileName || "-", fileName, peek }), from(0));
}
