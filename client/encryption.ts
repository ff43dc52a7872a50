/** A cipher and the keys to encrypt to, as a caller names them. */
import type { Connection } from "../lib/aws/clients.ts";
import { ageCipher } from "../lib/cipher/age/age.ts";
import type { Cipher } from "../lib/cipher/cipher.ts";
import { type PgpEncryption, pgpCipher } from "../lib/cipher/pgp/encrypt.ts";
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
