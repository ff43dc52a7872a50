import { parseIdentityFile, parseRecipientFile, parseRecipientList } from "../../functions/cipher/age/keys.ts";
import { CipherError } from "../../functions/cipher/cipher.ts";
import type { Keyring } from "../../functions/cipher/keyring.ts";
import { MAX_KEY_FILE_BYTES } from "../../functions/cipher/text.ts";
import { parseXorKeys } from "../../functions/cipher/xor/keys.ts";
import { UsageError } from "../terminal/errors.ts";
import { peekable, readInput } from "./input.ts";

export interface KeyOptions {
  readonly key?: string;
  readonly keyFile?: string;
  readonly limit?: number;
  readonly recipient?: string[];
  readonly recipientsFile?: string[];
  readonly identity?: string[];
}

export interface Keys extends Keyring {
  /** The XOR keys as they were given. */
  readonly keyText?: Buffer | string;
}

export function keyFilesOf({ keyFile, recipientsFile = [], identity = [] }: KeyOptions): string[] {
  return [...(keyFile === undefined ? [] : [keyFile]), ...recipientsFile, ...identity];
}

export function usesAge({ recipient, recipientsFile, identity }: KeyOptions): boolean {
  return Boolean(recipient ?? recipientsFile ?? identity);
}

export function usesXor({ key, keyFile }: KeyOptions): boolean {
  return (key ?? keyFile) !== undefined;
}

export function requireOneCipher(options: KeyOptions): void {
  if (usesAge(options) && (usesXor(options) || options.limit !== undefined)) {
    throw new UsageError("--key, --key-file and --limit are for XOR, and -r, -R and -i for age; choose one cipher");
  }
}

export async function loadKeys(options: KeyOptions): Promise<Keys> {
  const { key, keyFile, limit, recipient = [], recipientsFile = [], identity = [] } = options;
  const keyText = keyFile === undefined ? key : await readKeyFile(keyFile);
  const fromFiles = async (paths: string[], parse: (text: Buffer) => string[]): Promise<string[]> =>
    (await Promise.all(paths.map(async (path) => parsed(path, await readKeyFile(path), parse)))).flat();
  return {
    keyText,
    limit,
    xorKeys: keyText === undefined ? [] : parsed(keyFile ?? "--key", keyText, parseXorKeys),
    recipients: [
      ...recipient.flatMap((list) => parsed("-r", list, parseRecipientList)),
      ...(await fromFiles(recipientsFile, parseRecipientFile)),
    ],
    identities: await fromFiles(identity, parseIdentityFile),
  };
}

function readKeyFile(path: string): Promise<Buffer> {
  // "No such file" would print the key.
  if (/^(AGE-SECRET-KEY-|hex:|base64:|text:|rolling:|\{|(0x)?[\da-f]{32,}$)/i.test(path)) {
    throw new UsageError(
      "a key was given where a file's name belongs; save it in a file, or give an XOR key with --key",
    );
  }
  return peekable(readInput(path)).peek(MAX_KEY_FILE_BYTES + 1);
}

/** A bad flag is a wrong call, and a bad file is a failure. */
function parsed<Text, T>(origin: string, text: Text, parse: (text: Text) => T): T {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof CipherError)) throw error;
    throw new (typeof text === "string" ? UsageError : CipherError)(`${origin}: ${error.message}`);
  }
}
