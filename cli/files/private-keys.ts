/** Keeps a private key that happens to lie in a folder from being uploaded unnoticed. */
import { readFile } from "node:fs/promises";
import { Spool } from "../../client/walk/spool.ts";
import { decoderFor } from "../../lib/cipher/text.ts";
import { canAsk, confirm } from "../terminal/prompt.ts";
import type { Summary } from "../terminal/summary.ts";
import { warn } from "../terminal/terminal.ts";
import type { LocalFile } from "./tree.ts";

const MAX_KEY_FILE_SIZE = 256 * 1024;

const AS_TEXT = [
  /AGE-SECRET-KEY-(PQ-)?1[A-Z\d]{58}/,
  /-----BEGIN [A-Z\d ]*(PRIVATE|SECRET) KEY( BLOCK)?-----(\s|\\[rn])+[\w+/]/,
  /^PuTTY-User-Key-File-/,
  /^\s*hex:[\da-f]{32,}\s*$/im,
];

/** In hex, the start of a binary OpenPGP private key: tag, length, version, time and algorithm. */
const AS_PACKET = /^(94..|95....|c5..(..)?)0[46].{8}(01|1[1369a-c])/;

/** On a terminal, asks about each private key. Elsewhere it warns, and keeps them all. */
export async function withoutUnwantedKeys(files: Iterable<LocalFile>, summary: Summary): Promise<Spool<LocalFile>> {
  const wanted = new Spool<LocalFile>();
  for (const file of files) {
    if (!(await isPrivateKey(file)) || (await isKeyWanted(file))) wanted.add(file);
    else summary.skip(`skipped ${file.path}`);
  }
  return wanted;
}

async function isKeyWanted({ path }: LocalFile): Promise<boolean> {
  if (canAsk()) return confirm(`${path} holds a private key. Upload it?`);
  warn(`${path} holds a private key, and is being uploaded`);
  return true;
}

async function isPrivateKey({ path, size = Infinity }: LocalFile): Promise<boolean> {
  if (size > MAX_KEY_FILE_SIZE) return false;
  // A file that cannot be read is reported when it is uploaded.
  const content = await readFile(path).catch(() => Buffer.alloc(0));
  const text = decoderFor(content).decode(content);
  return AS_PACKET.test(content.toString("hex", 0, 12)) || AS_TEXT.some((pattern) => pattern.test(text));
}
