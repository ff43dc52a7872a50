/** Reading OpenPGP keys, and checking that they can do their job. */
import type { Key, PrivateKey } from "openpgp";
import { dearmorBlock } from "../armor.ts";
import { CipherError } from "../cipher.ts";
import { decoderFor } from "../text.ts";
import { configFor, isLegacyRefusal, LEGACY_ADVICE, loadLibrary } from "./library.ts";

export type Use = "encrypt" | "sign";

export const MAX_PGP_KEY_FILE_BYTES = 4 * 2 ** 20;

/** Further off than this, an expiry is of no interest. */
export const MAX_DAYS_LEFT = 3650;
const DAY_MS = 86_400_000;

export const KEY_BLOCK = /-----BEGIN (PGP \w+ KEY BLOCK)-----.*?-----END \1-----/gs;

/** The first byte of a public or a private key. No key text starts with one. */
const KEY_TAGS = [0x94, 0x95, 0x96, 0x98, 0x99, 0x9a, 0xc5, 0xc6];

export function isBinaryPgpKey(input: Buffer): boolean {
  return KEY_TAGS.includes(input[0] ?? 0);
}

export function holdsPgpKeys(input: Buffer): boolean {
  return isBinaryPgpKey(input) || textOf(input).includes("-----BEGIN PGP ");
}

export function nameOf(key: Key): string {
  return `OpenPGP key ${key.getFingerprint().toUpperCase()}`;
}

export async function readPublicKeys(input: Buffer): Promise<Key[]> {
  const keys = await readKeys(input);
  const secret = keys.find((key) => key.isPrivate());
  if (secret) throw new CipherError(`${nameOf(secret)} is a private key; give its public key, from \`gpg --export\``);
  return keys;
}

export async function readPrivateKeys(input: Buffer, passphrase: () => Promise<string>): Promise<PrivateKey[]> {
  const { decryptKey } = await loadLibrary();
  const keys = await readKeys(input);
  const privateKeys = keys.filter((key) => key.isPrivate());
  if (privateKeys.length === 0) {
    throw new CipherError(
      `${nameOf(keys[0] as Key)} is a public key; this takes the private one, from \`gpg --export-secret-keys\``,
    );
  }
  const unlocked: PrivateKey[] = [];
  for (const privateKey of privateKeys) {
    const refuse = (): never => {
      throw new CipherError(`the passphrase does not unlock ${nameOf(privateKey)}`);
    };
    if (privateKey.isDecrypted()) unlocked.push(privateKey);
    else unlocked.push(await decryptKey({ privateKey, passphrase: await passphrase() }).catch(refuse));
  }
  return unlocked;
}

/** Throws, with the key's fingerprint and the cause, unless the key can be used today. */
export async function checkUsable(key: Key, use: Use, allowLegacy?: boolean): Promise<void> {
  const error = await refusalOn(new Date(), key, use, allowLegacy);
  if (!error) return;
  const { message } = error;
  let cause = use === "encrypt" ? "has no key for encrypting: it can only sign" : "has no key for signing";
  if (/revoked/i.test(message)) cause = "is revoked; ask its owner for a new one";
  else if (/expired/i.test(message)) cause = "has expired; ask its owner for a renewed one";
  else if (isLegacyRefusal(error))
    cause = `is of a weak or outdated kind (${message.split(": ").at(-1)}); ${LEGACY_ADVICE}`;
  else if (/: /.test(message)) cause = `cannot be used: ${message.split(": ").at(-1)}`;
  throw new CipherError(`${nameOf(key)} ${cause}`);
}

/** Asks the library about dates to come, since which subkey counts on which day is its business. */
export async function daysLeft(key: Key, use: Use, allowLegacy?: boolean): Promise<number> {
  let [usable, unusable] = [0, MAX_DAYS_LEFT + 1];
  while (unusable - usable > 1) {
    const days = Math.floor((usable + unusable) / 2);
    if (await refusalOn(new Date(Date.now() + days * DAY_MS), key, use, allowLegacy)) unusable = days;
    else usable = days;
  }
  return usable;
}

/** RSA, because it is the one kind that every partner's software can encrypt to. */
export async function generatePgpKey(
  name: string,
): Promise<{ privateKey: string; publicKey: string; fingerprint: string }> {
  const { generateKey } = await loadLibrary();
  const [, before = name, email] = /^(.*?)\s*<(.+)>$/.exec(name) ?? [];
  const userIDs = [{ name: before, email }];
  const { privateKey, publicKey } = await generateKey({ type: "rsa", rsaBits: 3072, userIDs, format: "object" });
  return {
    privateKey: privateKey.armor(),
    publicKey: publicKey.armor(),
    fingerprint: publicKey.getFingerprint().toUpperCase(),
  };
}

async function readKeys(input: Buffer): Promise<Key[]> {
  if (input.length > MAX_PGP_KEY_FILE_BYTES) {
    throw new CipherError("more than 4 MiB of keys; export them with export-minimal");
  }
  const library = await loadLibrary();
  const text = isBinaryPgpKey(input) ? undefined : textOf(input);
  const blocks = [...(text?.matchAll(KEY_BLOCK) ?? [])].map(([block, kind = ""]) => dearmorBlock(block, kind));
  if (text !== undefined && blocks.length < (text.match(/-----BEGIN PGP \w+ KEY/g)?.length ?? 1)) {
    throw new CipherError("no whole OpenPGP key found; an armored key runs from its BEGIN line to its END line");
  }
  return library.readKeys({ binaryKeys: text === undefined ? input : Buffer.concat(blocks) }).catch(() => {
    throw new CipherError("the OpenPGP key is damaged or cut short; export it again");
  });
}

async function refusalOn(date: Date, key: Key, use: Use, allowLegacy?: boolean): Promise<Error | undefined> {
  const library = await loadLibrary();
  const config = { ...library.config, ...configFor(library, allowLegacy) };
  try {
    await key[use === "encrypt" ? "getEncryptionKey" : "getSigningKey"](undefined, date, undefined, config);
    return undefined;
  } catch (error) {
    return error as Error;
  }
}

/** A key that is copied from a web page or an email can come with no-break spaces. */
function textOf(input: Buffer): string {
  return decoderFor(input).decode(input).replaceAll("\u00a0", " ");
}
