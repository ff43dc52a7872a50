/** The keys that a command's options name. */
import type { Key } from "openpgp";
import { type Encryption, readRecipients } from "../../client/encryption.ts";
import { UsageError } from "../../client/errors.ts";
import { parseRecipientList, recipientsOf } from "../../lib/cipher/age/keys.ts";
import { CipherError } from "../../lib/cipher/cipher.ts";
import type { Keyring } from "../../lib/cipher/decryption.ts";
import { MAX_PGP_KEY_FILE_BYTES, mergeCopies, readPublicKeys } from "../../lib/cipher/pgp/key-files.ts";
import { mergeKeys, readSecretKeys, type SecretKeys } from "../../lib/cipher/secret-keys.ts";
import { peekable } from "../../lib/cipher/streams.ts";
import { decoderFor } from "../../lib/cipher/text.ts";
import { askHidden, canAskHidden } from "../terminal/prompt.ts";
import { warn } from "../terminal/terminal.ts";
import { readInput } from "./input.ts";

export interface KeyOptions {
  readonly key?: string;
  readonly keyFile?: string;
  readonly identity?: string[];
  readonly passphraseFile?: string;
  readonly kmsKey?: string;
  readonly signer?: string[];
  readonly allowLegacy?: boolean;
  readonly lineEnds?: "keep" | "lf";
  readonly limit?: number;
  readonly recipient?: string[];
  readonly recipientsFile?: string[];
  readonly sign?: string;
  readonly armor?: boolean;
}

export function keyFilesOf(options: KeyOptions): string[] {
  const { keyFile, identity = [], passphraseFile, signer = [], recipientsFile = [], sign } = options;
  return [keyFile, ...identity, passphraseFile, ...signer, ...recipientsFile, sign].filter(
    (path) => path !== undefined,
  );
}

export function namesAKey({ key, keyFile, identity, kmsKey, recipient, recipientsFile }: KeyOptions): boolean {
  return (key ?? keyFile ?? identity ?? kmsKey ?? recipient ?? recipientsFile) !== undefined;
}

export async function loadKeyring(options: KeyOptions): Promise<Keyring> {
  const { key, keyFile, identity = [], signer = [], limit, allowLegacy } = options;
  const found = key === undefined ? [] : [await fromFlag("--key", () => readSecretKeys(key))];
  for (const path of keyFile === undefined ? identity : [keyFile, ...identity]) {
    found.push(await secretKeysIn(path, options));
  }
  const signerFiles = await Promise.all(signer.map((path) => fromFile(path, readPublicKeys)));
  const pgpSigners = await mergeCopies(signerFiles.flat());
  return { ...(await mergeKeys(found)), pgpSigners, limit, allowLegacy, lineEnds: options.lineEnds };
}

/** Chooses the cipher that the given keys are for. With no public key, a private key's own public key is used. */
export async function chooseEncryption(
  options: KeyOptions,
  { xorKeys, identities, pgpKeys }: SecretKeys,
): Promise<Encryption> {
  const { kmsKey, limit, sign, armor, allowLegacy } = options;
  const { ageRecipients, pgpRecipients } = await loadRecipients(options);
  const isXor = xorKeys.length > 0 || limit !== undefined;
  const isAge = ageRecipients.length + identities.length > 0 || kmsKey !== undefined;
  const isPgp = pgpRecipients.length + pgpKeys.length > 0;
  if ([isXor, isAge, isPgp].filter(Boolean).length > 1) {
    throw new UsageError("these keys and options are for different ciphers (--limit is for XOR); choose one cipher");
  }
  if (!isPgp && (sign ?? armor)) {
    throw new UsageError("--sign and --armor are for OpenPGP; give an OpenPGP key with -R");
  }

  const [key] = xorKeys;
  if (key) return { cipher: "xor", key, limit };
  if (isAge) {
    return {
      cipher: "age",
      recipients: ageRecipients.length > 0 ? ageRecipients : await recipientsOf(identities),
      kmsKey,
    };
  }
  const signingKey = sign === undefined ? undefined : (await secretKeysIn(sign, options)).pgpKeys[0];
  if (sign !== undefined && !signingKey) throw new CipherError(`${sign}: it holds no OpenPGP private key`);
  const recipients = pgpRecipients.length > 0 ? await mergeCopies(pgpRecipients) : pgpKeys;
  return { cipher: "pgp", recipients, signingKey, armor, allowLegacy };
}

async function loadRecipients(options: KeyOptions): Promise<{ ageRecipients: string[]; pgpRecipients: Key[] }> {
  const ageRecipients: string[] = [];
  const pgpRecipients: Key[] = [];
  for (const list of options.recipient ?? []) {
    ageRecipients.push(...(await fromFlag("-r", () => parseRecipientList(list))));
  }
  for (const path of options.recipientsFile ?? []) {
    const { age, pgp } = await fromFile(path, readRecipients);
    ageRecipients.push(...age);
    pgpRecipients.push(...pgp);
  }
  return { ageRecipients, pgpRecipients };
}

export async function secretKeysIn(path: string, { passphraseFile }: KeyOptions): Promise<SecretKeys> {
  let passphrase: Promise<string> | undefined;
  const firstLine = (file: Buffer): string =>
    decoderFor(file)
      .decode(file)
      .replace(/[\r\n].*/s, "");
  const ask = (): Promise<string> =>
    passphraseFile === undefined ? askPassphrase(path) : fromFile(passphraseFile, firstLine);
  const keys = await fromFile(path, (file) => readSecretKeys(file, () => (passphrase ??= ask())));
  if (keys.hasPlugins) warn(`${path}: its age plugin identities are skipped`);
  return keys;
}

async function askPassphrase(path: string): Promise<string> {
  if (!canAskHidden()) throw new CipherError("it is locked with a passphrase; give that with --passphrase-file");
  return askHidden(`Passphrase for ${path}`);
}

export async function fromFile<T>(path: string, parse: (file: Buffer) => T | Promise<T>): Promise<T> {
  // A key was given in place of a path, and "No such file" would print it.
  if (/^(AGE-SECRET-KEY-|-----BEGIN|hex:|base64:|text:|rolling:|\{|(0x)?[\da-f]{32,}$)/i.test(path)) {
    throw new UsageError(
      "a key was given where a file's name belongs; save it in a file, or give an XOR key with --key",
    );
  }
  const file = await peekable(readInput(path)).peek(MAX_PGP_KEY_FILE_BYTES + 1);
  try {
    return await parse(file);
  } catch (error) {
    throw error instanceof CipherError ? new CipherError(`${path}: ${error.message}`) : error;
  }
}

/** Parses a flag's value. A bad one is a usage error (exit status 2), unlike a bad file. */
async function fromFlag<T>(flag: string, parse: () => T | Promise<T>): Promise<T> {
  try {
    return await parse();
  } catch (error) {
    throw error instanceof CipherError ? new UsageError(`${flag}: ${error.message}`) : error;
  }
}
