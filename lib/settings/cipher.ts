import type { Key, PrivateKey } from "openpgp";
import type { Connection } from "../aws/clients.ts";
import { kmsKey } from "../aws/kms.ts";
import { keyLoader } from "../aws/secrets.ts";
import { ageCipher } from "../cipher/age/age.ts";
import { parseRecipientFile, parseRecipientList } from "../cipher/age/keys.ts";
import { type Cipher, CipherError } from "../cipher/cipher.ts";
import { decryptingCipher } from "../cipher/decryption.ts";
import { pgpCipher } from "../cipher/pgp/encrypt.ts";
import { readPublicKeys } from "../cipher/pgp/key-files.ts";
import { reEncryptingCipher } from "../cipher/re-encryption.ts";
import { readSecretKeys, readXorKeys } from "../cipher/secret-keys.ts";
import { xorCipher } from "../cipher/xor/xor.ts";
import { CIPHER_NAMES, CIPHERS, type CipherName, DEFAULT_CIPHER } from "../contract/ciphers.ts";
import type { Environment } from "../contract/environment.ts";
import { PermanentError } from "../contract/errors.ts";
import { actionOf, byteCount, cipherOfKeys, isOn, oneOf, parsed, required } from "../contract/variables.ts";

/** Where a cipher's keys come from. */
export interface KeySources {
  readonly connection: Connection;
  readFile(path: string): Buffer;
}

const READERS: Record<CipherName, (env: Environment, sources: KeySources) => Cipher> = {
  xor: readXor,
  age: readAge,
  pgp: readPgp,
};

export function readCipher(env: Environment, sources: KeySources): Cipher {
  const chosen = oneOf(env, "CIPHER", CIPHER_NAMES);
  const action = actionOf(env);
  if (action === "decrypt") return readDecryption(env, sources);
  // Whoever set recipients expects confidentiality, and must not silently get XOR.
  const recipients = cipherOfKeys(env);
  if (recipients && (!chosen || (!CIPHERS[chosen].isConfidential && action === "re-encrypt"))) {
    const { variable, cipher: wanted } = recipients;
    const set = action === "re-encrypt" ? `DECRYPT_KEY_SECRET_ID and ${variable} are both set` : `${variable} is set`;
    throw new PermanentError(`${set} but CIPHER is ${chosen ?? "not"}; set CIPHER to ${wanted}`);
  }
  if (env.PGP_SIGNING_KEY_SECRET_ID && chosen !== "pgp") {
    throw new PermanentError("PGP_SIGNING_KEY_SECRET_ID needs CIPHER to be pgp");
  }
  const readEncryption = READERS[chosen ?? DEFAULT_CIPHER];
  if (action === "re-encrypt") return reEncryptingCipher(readDecryption(env, sources), readEncryption(env, sources));
  if (env.PGP_SIGNERS_FILE) throw new PermanentError("PGP_SIGNERS_FILE needs DECRYPT_KEY_SECRET_ID");
  if (byteCount(env, "XOR_LIMIT_BYTES") && chosen && chosen !== "xor") {
    throw new PermanentError(`XOR_LIMIT_BYTES does not apply when CIPHER is ${chosen}; unset it`);
  }
  return readEncryption(env, sources);
}

function readXor(env: Environment, { connection }: KeySources): Cipher {
  const keySecret = required(env, "XOR_KEY_SECRET_ID");
  return xorCipher(keyLoader(keySecret, connection, readXorKeys), {
    limit: byteCount(env, "XOR_LIMIT_BYTES"),
    keySecret,
  });
}

function readAge(env: Environment, { connection, readFile }: KeySources): Cipher {
  const kms = env.AGE_KMS_KEY_ARN ? parsed(env, "AGE_KMS_KEY_ARN", (arn) => kmsKey(arn, connection)) : undefined;
  if (env.AGE_RECIPIENTS_FILE) {
    const recipients = parsed(env, "AGE_RECIPIENTS_FILE", (path) => parseRecipientFile(readFile(path)));
    return ageCipher(recipients, kms);
  }
  return ageCipher(kms && !env.AGE_RECIPIENTS ? [] : parsed(env, "AGE_RECIPIENTS", parseRecipientList), kms);
}

function readPgp(env: Environment, { connection, readFile }: KeySources): Cipher {
  const options = { armor: isOn(env, "PGP_ARMOR"), allowLegacy: isOn(env, "PGP_ALLOW_LEGACY") };
  const recipients = publicKeysIn(env, "PGP_RECIPIENTS_FILE", readFile);
  const secretId = env.PGP_SIGNING_KEY_SECRET_ID;
  const signingKey = secretId ? keyLoader(secretId, connection, readSigningKey) : undefined;
  return pgpCipher(async () => ({ ...options, recipients: await recipients(), signingKey: await signingKey?.() }));
}

function readDecryption(env: Environment, { connection, readFile }: KeySources): Cipher {
  const options = {
    limit: byteCount(env, "XOR_LIMIT_BYTES"),
    allowLegacy: isOn(env, "PGP_ALLOW_LEGACY"),
    lineEnds: oneOf(env, "PGP_LINE_ENDS", ["keep", "lf"]),
  };
  const signers = env.PGP_SIGNERS_FILE ? publicKeysIn(env, "PGP_SIGNERS_FILE", readFile) : undefined;
  return decryptingCipher(
    keyLoader(required(env, "DECRYPT_KEY_SECRET_ID"), connection, async (value) => ({
      ...options,
      ...(await readSecretKeys(value)),
      pgpSigners: (await signers?.()) ?? [],
    })),
  );
}

export async function readSigningKey(value: Buffer): Promise<PrivateKey> {
  const [key] = (await readSecretKeys(value)).pgpKeys;
  if (!key) throw new CipherError("it holds no OpenPGP private key");
  return key;
}

function publicKeysIn(
  env: Environment,
  name: "PGP_RECIPIENTS_FILE" | "PGP_SIGNERS_FILE",
  readFile: KeySources["readFile"],
): () => Promise<Key[]> {
  required(env, name);
  const file = parsed(env, name, readFile);
  let keys: Promise<Key[]> | undefined;
  return () =>
    (keys ??= readPublicKeys(file).catch((error: Error) => {
      throw new PermanentError(`${name}: ${error.message}`);
    }));
}
