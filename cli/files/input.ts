import { createReadStream, fstatSync } from "node:fs";
import { addAbortSignal } from "node:stream";
import type { Bytes, Peek } from "../../functions/cipher/cipher.ts";
import { fileError } from "../terminal/errors.ts";
import { interrupted } from "../terminal/interrupt.ts";

/** As a path, standard input or standard output. */
export const STANDARD_STREAM = "-";

const READ_SIZE = 2 ** 20;

export async function* readInput(path: string): Bytes {
  const isStdin = path === STANDARD_STREAM;
  try {
    // Node would present a folder on standard input as an empty stream.
    const isPipe = isStdin && !fstatSync(0).isDirectory() && !fstatSync(0).isFile();
    const stream = isPipe
      ? process.stdin
      : createReadStream(path, { fd: isStdin ? 0 : undefined, highWaterMark: READ_SIZE });
    yield* addAbortSignal(interrupted, stream);
  } catch (error) {
    throw fileError(isStdin ? "standard input" : path, error);
  }
}

export interface Peekable {
  readonly peek: Peek;
  /** The stream from an offset on. It can be read once. */
  from(offset: number): Bytes;
}

export function peekable(source: Bytes): Peekable {
  const iterator = source[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  const peek: Peek = async (length) => {
    while (start.length < length) {
      const next = await iterator.next();
      if (next.done) break;
      start = Buffer.concat([start, next.value]);
    }
    return start.subarray(0, length);
  };
  return {
    peek,
    async *from(offset) {
      await peek(offset);
      yield start.subarray(offset);
      yield* { [Symbol.asyncIterator]: () => iterator };
    },
  };
}
