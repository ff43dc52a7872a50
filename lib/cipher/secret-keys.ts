/** Reads a file or a secret that holds private keys, and tells their kinds apart by their content. */

import { Decrypter } from "age-encryption";
import type { PrivateKey } from "openpgp";
import { AGE_ARMOR } from "./age/header.ts";
import { isAgeKey, parseIdentity } from "./age/keys.ts";
import { dearmorBlock } from "./armor.ts";
import { CipherError } from "./cipher.ts";
import { formatOf } from "./formats.ts";
import {
  holdsPgpKeys,
  isBinaryPgpKey,
  KEY_BLOCK,
  mergeCopies,
  readPrivateKeys,
  withoutBase64,
} from "./pgp/key-files.ts";
import { TAG, tagOf } from "./pgp/packets.ts";
import { decoderFor, type Line, parseLines, significantLines, withoutComments } from "./text.ts";
import type { XorKeys } from "./xor/keys.ts";
import { hasXorPrefix, looksLikeXorKey, parseXorLines } from "./xor/keys.ts";

export interface SecretKeys {
  readonly xorKeys: readonly Buffer[];
  readonly identities: readonly string[];
  readonly pgpKeys: readonly PrivateKey[];
  /** Some identities were skipped, because only an age plugin can use them. */
  readonly hasPlugins?: boolean;
}

/** Called only for a key that is locked. */
export type Passphrase = () => Promise<string>;

export const NO_KEYS: SecretKeys = { xorKeys: [], identities: [], pgpKeys: [] };

export async function readSecretKeys(
  given: Buffer | string,
  passphrase: Passphrase = noPassphrase,
): Promise<SecretKeys> {
  // XOR is tried first, because a comment or a `text:` key may look like any other kind of key.
  const xorKeys = ifAllXorKeys(given);
  if (xorKeys.length > 0) return { ...NO_KEYS, xorKeys };

  const input = withoutBase64(Buffer.from(given));
  if (isBinaryPgpKey(input)) return { ...NO_KEYS, pgpKeys: await readPrivateKeys(input, passphrase) };
  const text = decoderFor(input).decode(input);
  const uncommented = withoutComments(text)
    .map((line) => line.text)
    .join("\n");
  if (/^\{\s*"/.test(uncommented)) {
    const json = parseJson(uncommented);
    const unlock = async (): Promise<string> => json.passphrase ?? passphrase();
    return mergeKeys(await Promise.all(json.keys.map((key) => readSecretKeys(key, unlock))));
  }
  const format = await formatOf(async (length) => input.subarray(0, length));
  if (format?.cipher === "age") {
    const locked = format.armor ? dearmorBlock(text, AGE_ARMOR) : input;
    return readSecretKeys(await unlock(locked, passphrase), passphrase);
  }
  // The Secrets Manager console, or an env file, can turn an identity file into one line, which then reads as a
  // comment.
  const onOneLine = (/^\s*["']?#[^\r\n]*\s*$/.test(text) && text.match(/AGE-SECRET-KEY-[\w-]+/g)) || [];
  if (!holdsPgpKeys(input)) return fromLines(significantLines(onOneLine.length > 0 ? onOneLine.join("\n") : input));

  // Text around OpenPGP keys is common, so only lines that are plainly keys count.
  const others = text
    .replace(KEY_BLOCK, "\n")
    .split(/[\r\n]+/)
    .map((line) => line.trim());
  const lines = significantLines(
    [...onOneLine, ...others.filter((line) => isAgeKey(line) || hasXorPrefix(line))].join("\n"),
  );
  return { ...(lines.length > 0 ? fromLines(lines) : NO_KEYS), pgpKeys: await readPrivateKeys(input, passphrase) };
}

/** Reads the secret of a route that encrypts with XOR. */
export async function readXorKeys(given: Buffer | string): Promise<XorKeys> {
  const { xorKeys, identities, pgpKeys } = await readSecretKeys(given);
  const [first, ...others] = xorKeys;
  if (first && identities.length + pgpKeys.length === 0) return [first, ...others];
  const kind = identities.length > 0 ? "an age" : "an OpenPGP";
  throw new CipherError(`it holds ${kind} key, not an XOR key; give that as a recipient (-r, -R) or an identity (-i)`);
}

export async function mergeKeys(all: readonly SecretKeys[]): Promise<SecretKeys> {
  return {
    xorKeys: all.flatMap(({ xorKeys }) => xorKeys),
    identities: all.flatMap(({ identities }) => identities),
    pgpKeys: await mergeCopies(all.flatMap(({ pgpKeys }) => pgpKeys)),
  };
}

function ifAllXorKeys(given: Buffer | string): Buffer[] {
  try {
    return parseXorLines(significantLines(given));
  } catch (error) {
    if (!(error instanceof CipherError)) throw error;
    return [];
  }
}

function fromLines(all: Line[]): SecretKeys {
  const lines = all.filter(({ text }) => !/^AGE-PLUGIN-/i.test(text));
  const hasPlugins = lines.length < all.length || undefined;
  if (lines.length === 0 && hasPlugins) {
    throw new CipherError(
      "it holds only identities for age's plugins, which are not run here; decrypt with age itself",
    );
  }
  if (lines.length === 0) throw new CipherError("no key found; make one with `bucket-cipher keygen`");
  const others = lines.filter(({ text }) => !isAgeKey(text));
  if (others[0] && !looksLikeXorKey(others[0].text)) {
    throw new CipherError(
      `line ${others[0].number}: a key starts with AGE-SECRET-KEY- (age), -----BEGIN PGP (OpenPGP), or hex:, 0x, base64:, text: or rolling: (XOR)`,
    );
  }
  const ageLines = lines.filter(({ text }) => isAgeKey(text));
  const identities = parseLines(ageLines, parseIdentities).flat();
  return { ...NO_KEYS, identities, xorKeys: parseXorLines(others), hasPlugins };
}

/** Lost line ends leave several identities on one line, perhaps with their comments between them. */
function parseIdentities(line: string): string[] {
  const [first = "", ...rest] = line.trim().split(/(?:[\s,]|\\[rn])+/);
  return [first, ...rest.filter((word) => /^age-secret-key-/i.test(word))].map(parseIdentity);
}

/** People name the JSON fields as they like, and keep others beside them, so keys are recognized by their format. */
function parseJson(text: string): { keys: string[]; passphrase?: string } {
  let fields: Record<string, unknown>;
  try {
    fields = JSON.parse(text);
  } catch {
    // The parser's own message would quote the key.
    throw new CipherError("this looks like JSON but does not parse; write each line end inside a string as \\n");
  }
  const all = Object.entries(fields).filter((field): field is [string, string] => typeof field[1] === "string");
  const named = (pattern: RegExp): [string, string] | undefined => all.find(([name]) => pattern.test(name));
  const unlocking = all.length > 1 ? (named(/pass.?phrase/i) ?? named(/pass|pwd/i)) : undefined;
  const others = all.filter((field) => field !== unlocking).map(([, value]) => value);
  const keys = others.length === 1 ? others : others.filter(isPrivateKeyText);
  if (keys.length === 0) {
    throw new CipherError('JSON key text must be {"key": "…"} or {"key": "…", "passphrase": "…"}');
  }
  return { keys, passphrase: unlocking?.[1] };
}

function isPrivateKeyText(value: string): boolean {
  const key = withoutBase64(Buffer.from(value));
  const isBinary = isBinaryPgpKey(key) && tagOf(key[0] as number) === TAG.privateKey;
  return isBinary || hasXorPrefix(value) || /PGP (PRIVATE|SECRET) KEY|AGE-SECRET-KEY-/.test(key.toString());
}

/** Opens an identity file that was saved with `age -p`. */
async function unlock(file: Buffer, passphrase: Passphrase): Promise<Buffer> {
  if (!file.includes("\n-> scrypt ")) throw new CipherError("this is an encrypted file, not a key");
  const decrypter = new Decrypter();
  decrypter.addPassphrase(await passphrase());
  const unlocked = await decrypter.decrypt(new Uint8Array(file)).catch(() => {
    throw new CipherError("the passphrase does not unlock this identity file, or the file is damaged");
  });
  return Buffer.from(unlocked);
}

async function noPassphrase(): Promise<string> {
  throw new CipherError('the key is locked with a passphrase; give both as JSON: {"key": "…", "passphrase": "…"}');
}
