/** Builds the cipher that the environment asks for. */
import { readFileSync } from "node:fs";
import type { Key, PrivateKey } from "openpgp";
import { ageCipher } from "../cipher/age/age.ts";
import { parseRecipientFile, parseRecipientList } from "../cipher/age/keys.ts";
import { type Cipher, CipherError } from "../cipher/cipher.ts";
import { decryptingCipher } from "../cipher/decryption.ts";
import { pgpCipher } from "../cipher/pgp/encrypt.ts";
import { readPublicKeys } from "../cipher/pgp/key-files.ts";
import { readSecretKeys } from "../cipher/secret-keys.ts";
import { parseXorKeys } from "../cipher/xor/keys.ts";
import { xorCipher } from "../cipher/xor/xor.ts";
import type { Environment } from "../contract/environment.ts";
import { LastingError } from "../contract/errors.ts";
import type { Connection } from "./clients.ts";
import { kmsKey } from "./kms.ts";
import { keyLoader } from "./secrets.ts";
import { byteCount, isOn, oneOf, parsed, required } from "./variables.ts";

const RECIPIENT_VARIABLES = [
  "AGE_RECIPIENTS",
  "AGE_RECIPIENTS_FILE",
  "AGE_KMS_KEY_ARN",
  "PGP_RECIPIENTS_FILE",
] as const;

const READERS = { xor: readXor, age: readAge, pgp: readPgp };

export function readCipher(env: Environment, connection: Connection): Cipher {
  const chosen = oneOf(env, "CIPHER", ["xor", "age", "pgp"]);
  // Whoever set recipients expects confidentiality, and must not get XOR, or plaintext, without a word.
  const recipients = RECIPIENT_VARIABLES.find((name) => env[name]);
  if (env.DECRYPT_KEY_SECRET_ID) {
    if (recipients) throw new LastingError(`DECRYPT_KEY_SECRET_ID and ${recipients} are both set; unset one`);
    return readDecryption(env, connection);
  }
  if (recipients && !chosen) {
    throw new LastingError(
      `${recipients} is set but CIPHER is not; set CIPHER to ${recipients.slice(0, 3).toLowerCase()}`,
    );
  }
  if (env.PGP_SIGNERS_FILE) throw new LastingError("PGP_SIGNERS_FILE needs DECRYPT_KEY_SECRET_ID");
  if (env.PGP_SIGNING_KEY_SECRET_ID && chosen !== "pgp") {
    throw new LastingError("PGP_SIGNING_KEY_SECRET_ID needs CIPHER to be pgp");
  }
  if (byteCount(env, "XOR_LIMIT_BYTES") && chosen && chosen !== "xor") {
    throw new LastingError(`XOR_LIMIT_BYTES does not apply when CIPHER is ${chosen}; unset it`);
  }
  return READERS[chosen ?? "xor"](env, connection);
}

function readXor(env: Environment, connection: Connection): Cipher {
  const keySecret = required(env, "XOR_KEY_SECRET_ID");
  return xorCipher(keyLoader(keySecret, connection, parseXorKeys), {
    limit: byteCount(env, "XOR_LIMIT_BYTES"),
    keySecret,
  });
}

function readAge(env: Environment, connection: Connection): Cipher {
  const kms = env.AGE_KMS_KEY_ARN ? parsed(env, "AGE_KMS_KEY_ARN", (arn) => kmsKey(arn, connection)) : undefined;
  if (env.AGE_RECIPIENTS_FILE) {
    const recipients = parsed(env, "AGE_RECIPIENTS_FILE", (path) => parseRecipientFile(readFileSync(path)));
    return ageCipher(recipients, kms);
  }
  return ageCipher(kms && !env.AGE_RECIPIENTS ? [] : parsed(env, "AGE_RECIPIENTS", parseRecipientList), kms);
}

function readPgp(env: Environment, connection: Connection): Cipher {
  const options = { armor: isOn(env, "PGP_ARMOR"), allowLegacy: isOn(env, "PGP_ALLOW_LEGACY") };
  const recipients = publicKeysIn(env, "PGP_RECIPIENTS_FILE");
  const secretId = env.PGP_SIGNING_KEY_SECRET_ID;
  const signingKey = secretId ? keyLoader(secretId, connection, readSigningKey) : undefined;
  return pgpCipher(async () => ({ ...options, recipients: await recipients(), signingKey: await signingKey?.() }));
}

function readDecryption(env: Environment, connection: Connection): Cipher {
  const options = { limit: byteCount(env, "XOR_LIMIT_BYTES"), allowLegacy: isOn(env, "PGP_ALLOW_LEGACY") };
  const signers = env.PGP_SIGNERS_FILE ? publicKeysIn(env, "PGP_SIGNERS_FILE") : undefined;
  return decryptingCipher(
    keyLoader(required(env, "DECRYPT_KEY_SECRET_ID"), connection, async (value) => ({
      ...options,
      ...(await readSecretKeys(value)),
      pgpSigners: (await signers?.()) ?? [],
    })),
  );
}

async function readSigningKey(value: Buffer): Promise<PrivateKey> {
  const [key] = (await readSecretKeys(value)).pgpKeys;
  if (!key) throw new CipherError("it holds no OpenPGP private key");
  return key;
}

function publicKeysIn(env: Environment, name: "PGP_RECIPIENTS_FILE" | "PGP_SIGNERS_FILE"): () => Promise<Key[]> {
  required(env, name);
  const file = parsed(env, name, (path) => readFileSync(path));
  let keys: Promise<Key[]> | undefined;
  return () =>
    (keys ??= readPublicKeys(file).catch((error: Error) => {
      throw new LastingError(`${name}: ${error.message}`);
    }));
}
