/** One connection to S3 is slower than a good link, so a large read fetches the next blocks while one is being used. */
import { setMaxListeners } from "node:events";
import type { S3Client } from "@aws-sdk/client-s3";
import type { Bytes } from "../../lib/cipher/cipher.ts";
import type { Range } from "../../lib/cipher/layout.ts";
import { MiB } from "../../lib/contract/byte-count.ts";
import type { Pinned } from "../../lib/transfer/head.ts";
import { readRange } from "../../lib/transfer/read.ts";

const BLOCK_SIZE = 8 * MiB;
const MAX_BLOCKS = 6;

/** A read may fetch one more block ahead each time its consumer has taken this many bytes. */
const TAKEN_PER_BLOCK = MiB;

/** The most that one read holds. */
export const READ_AHEAD_BYTES = BLOCK_SIZE * MAX_BLOCKS;

/**
 * The blocks that a client's reads share. A read that gets none goes on over a single connection, and holds nothing.
 */
export class ReadAheadBudget {
  freeBlocks = MAX_BLOCKS + 1;
}

export async function* readAhead(
  s3: S3Client,
  object: Pinned,
  range: Range,
  budget: ReadAheadBudget,
  signal: AbortSignal,
): Bytes {
  if (range.start === range.end) return;
  if (object.content || range.end - range.start <= BLOCK_SIZE) return yield* readRange(s3, object, range, signal);
  const stop = new AbortController();
  const stopped = AbortSignal.any([signal, stop.signal]);
  setMaxListeners(0, stopped);
  /** Blocks in memory. The first is the one being consumed, unless that is streamed. */
  const held: Promise<Buffer[]>[] = [];
  let next = range.start;
  let taken = 0;

  function streamNext(): Bytes {
    const block = { start: next, end: Math.min(next + BLOCK_SIZE, range.end) };
    next = block.end;
    return readRange(s3, object, block, stopped);
  }

  function fetchAhead(): void {
    const allowed = Math.min(MAX_BLOCKS, Math.floor(taken / TAKEN_PER_BLOCK));
    for (; held.length < allowed && budget.freeBlocks > 0 && next < range.end; budget.freeBlocks--) {
      const block = piecesOf(streamNext());
      block.catch((error) => stop.abort(error));
      held.push(block);
    }
  }

  try {
    while (held.length > 0 || next < range.end) {
      const [first] = held;
      for await (const piece of first ? await first : streamNext()) {
        taken += piece.length;
        fetchAhead();
        yield piece;
      }
      if (first) budget.freeBlocks += held.splice(0, 1).length;
    }
  } catch (error) {
    // The failure of one block shows up in the others as an abort.
    throw stop.signal.reason ?? error;
  } finally {
    stop.abort();
    await Promise.allSettled(held);
    budget.freeBlocks += held.length;
  }
}

async function piecesOf(bytes: Bytes): Promise<Buffer[]> {
  const pieces: Buffer[] = [];
  for await (const piece of bytes) pieces.push(piece);
  return pieces;
}
