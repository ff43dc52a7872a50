import { createReadStream, fstatSync } from "node:fs";
import { addAbortSignal } from "node:stream";
import type { Bytes } from "../../lib/cipher/cipher.ts";
import { fileError } from "../terminal/errors.ts";
import { interrupted } from "../terminal/interrupt.ts";

/** The path that means standard input or standard output. */
export const STANDARD_STREAM = "-";

const READ_SIZE = 2 ** 20;

/** Given its likely size, a small file does not take a whole buffer. */
export async function* readInput(path: string, signal: AbortSignal = interrupted, likelySize = Infinity): Bytes {
  const isStdin = path === STANDARD_STREAM;
  try {
    // Node would present a folder on standard input as an empty stream.
    const isPipe = isStdin && !fstatSync(0).isDirectory() && !fstatSync(0).isFile();
    const stream = isPipe
      ? process.stdin
      : createReadStream(path, { fd: isStdin ? 0 : undefined, highWaterMark: Math.min(READ_SIZE, likelySize + 1) });
    yield* addAbortSignal(signal, stream);
  } catch (error) {
    throw fileError(isStdin ? "standard input" : path, error);
  }
}
