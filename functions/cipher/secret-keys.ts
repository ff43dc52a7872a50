/** Reads a file or a secret that holds private keys, and tells their kinds apart by their content. */
import { Decrypter } from "age-encryption";
import type { PrivateKey } from "openpgp";
import { AGE_ARMOR } from "./age/header.ts";
import { isAgeKey, parseIdentity } from "./age/keys.ts";
import { dearmorBlock } from "./armor.ts";
import { CipherError } from "./cipher.ts";
import { formatOf } from "./formats.ts";
import { holdsPgpKeys, isBinaryPgpKey, KEY_BLOCK, readPrivateKeys } from "./pgp/keys.ts";
import { decoderFor, type Line, parseLines, significantLines } from "./text.ts";
import { hasXorPrefix, looksLikeXorKey, parseXorLines } from "./xor/keys.ts";

export interface SecretKeys {
  readonly xorKeys: readonly Buffer[];
  readonly identities: readonly string[];
  readonly pgpKeys: readonly PrivateKey[];
}

/** Called only for a key that is locked. */
export type Passphrase = () => Promise<string>;

export const NO_KEYS: SecretKeys = { xorKeys: [], identities: [], pgpKeys: [] };

export async function readSecretKeys(input: Buffer, passphrase: Passphrase = noPassphrase): Promise<SecretKeys> {
  if (isBinaryPgpKey(input)) return { ...NO_KEYS, pgpKeys: await readPrivateKeys(input, passphrase) };
  const text = decoderFor(input).decode(input);
  if (/^\s*\{\s*"/.test(text)) {
    const json = parseJson(text);
    return readSecretKeys(Buffer.from(json.key), async () => json.passphrase ?? passphrase());
  }
  const format = await formatOf(async (length) => input.subarray(0, length));
  if (format?.cipher === "age") {
    const locked = format.isArmored ? dearmorBlock(text, AGE_ARMOR) : input;
    return readSecretKeys(await unlock(locked, passphrase), passphrase);
  }
  // The Secrets Manager console can turn an identity file into one line, which then reads as a comment.
  const onOneLine = (/^\s*#[^\r\n]*\s*$/.test(text) && text.match(/AGE-SECRET-KEY-\S+/g)) || [];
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

export function mergeKeys(all: readonly SecretKeys[]): SecretKeys {
  return {
    xorKeys: all.flatMap(({ xorKeys }) => xorKeys),
    identities: all.flatMap(({ identities }) => identities),
    pgpKeys: all.flatMap(({ pgpKeys }) => pgpKeys),
  };
}

function fromLines(lines: Line[]): SecretKeys {
  if (lines.length === 0) throw new CipherError("no key found; make one with `bucket-cipher keygen`");
  const others = lines.filter(({ text }) => !isAgeKey(text));
  if (others[0] && !looksLikeXorKey(others[0].text)) {
    throw new CipherError(
      `line ${others[0].number}: a key starts with AGE-SECRET-KEY- (age), -----BEGIN PGP (OpenPGP), or hex:, 0x, base64:, text: or rolling: (XOR)`,
    );
  }
  const ageLines = lines.filter(({ text }) => isAgeKey(text));
  return { ...NO_KEYS, identities: parseLines(ageLines, parseIdentity), xorKeys: parseXorLines(others) };
}

/** Takes `{"key": …, "passphrase": …}`, or the single field of any name that the Secrets Manager console saves. */
function parseJson(text: string): { key: string; passphrase?: string } {
  let fields: Record<string, unknown>;
  try {
    fields = JSON.parse(text);
  } catch {
    // The parser's own message would quote the key.
    throw new CipherError("this looks like JSON but does not parse; write each line end inside a string as \\n");
  }
  const { passphrase, ...rest } = fields;
  const [key, ...others] = Object.values(rest);
  if (typeof key !== "string" || others.length > 0 || !["string", "undefined"].includes(typeof passphrase)) {
    throw new CipherError('JSON key text must be {"key": "…"} or {"key": "…", "passphrase": "…"}');
  }
  return { key, passphrase: passphrase as string | undefined };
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
