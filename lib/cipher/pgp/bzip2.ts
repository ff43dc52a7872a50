/** Inflates bzip2 a block at a time, since the decoder cannot wait for more input. */
import { setImmediate as nextTurn } from "node:timers/promises";
import Bunzip from "seek-bzip";
import { MiB } from "../../contract/byte-count.ts";
import type { ByteReader } from "../byte-reader.ts";
import { join } from "../streams.ts";
import type { Allowance } from "./allowance.ts";
import { PIECE_SIZE } from "./packets.ts";

/** A block holds up to 900,000 symbols of up to 20 bits. */
const MAX_BLOCK_SIZE = 2.5 * MiB;

/** Even an empty block takes the decoder as long as this many bytes do. */
const MIN_BLOCK_WORK = 16 * 1024;

const HEADER = /^BZh[1-9]$/;
const HEADER_SIZE = 4;
const BLOCK_MARK = 0x314159265359n;
const END_MARK = 0x177245385090n;
const END_BITS = 48 + 32;

/** Returns what it has read beyond the end. */
export async function* bunzip2(reader: ByteReader, allowance: Allowance): AsyncGenerator<Buffer, Buffer> {
  // One block can inflate to 46 MB, which a small allowance has no memory for.
  allowance.spendOn("bzip2", PIECE_SIZE);
  let window: Buffer = Buffer.alloc(0);
  let bit = 0;
  let header: Buffer | undefined;
  for (let streams = 0; ; ) {
    if (window.length - bit / 8 < MAX_BLOCK_SIZE && (await reader.peek()) !== undefined) {
      window = join([Buffer.from(window.subarray(bit >> 3)), await reader.upTo(2 * MAX_BLOCK_SIZE)]);
      bit %= 8;
    }
    if (!header) {
      header = Buffer.from(window.subarray(bit / 8, bit / 8 + HEADER_SIZE));
      bit += 8 * HEADER_SIZE;
      if (HEADER.test(header.toString("latin1"))) streams++;
      else if (streams > 0) return window.subarray(bit / 8 - HEADER_SIZE);
      else throw reader.short();
    }
    if (markAt(window, bit) === END_MARK) {
      [header, bit] = [undefined, 8 * Math.ceil((bit + END_BITS) / 8)];
      allowance.spendOn("bzip2", MIN_BLOCK_WORK);
      continue;
    }
    const block = decodeBlock(header, window, bit);
    if (!block) throw reader.short();
    bit = block.end;
    allowance.spendOn("bzip2", Math.max(block.size, MIN_BLOCK_WORK));
    for (let piece = block.pieces.shift(); piece; piece = block.pieces.shift()) yield piece;
    // Yield to the event loop, so that timers and connections are served.
    await nextTurn();
  }
}

/** Returns undefined if the block is damaged. `end` is the bit at which the next one starts. */
function decodeBlock(
  header: Buffer,
  window: Buffer,
  bit: number,
): { pieces: Buffer[]; size: number; end: number } | undefined {
  const pieces: Buffer[] = [];
  let piece = Buffer.allocUnsafeSlow(PIECE_SIZE);
  let [at, filled] = [0, 0];
  const input = {
    // The decoder reads the header in one go, and then seeks to the block.
    read: (target: Buffer) => header.copy(target),
    seek(position: number) {
      at = position;
    },
    readByte: () => window.readUInt8(at++),
  };
  const writeByte = (byte: number): void => {
    piece[filled++] = byte;
    if (filled < PIECE_SIZE) return;
    pieces.push(piece);
    [piece, filled] = [Buffer.allocUnsafeSlow(PIECE_SIZE), 0];
  };
  try {
    Bunzip.decodeBlock(input, bit, { writeByte });
  } catch {
    return undefined;
  }
  // The next mark starts somewhere in or just after the last byte that was read.
  const ends = Array.from({ length: 8 }, (_, back) => 8 * at - back);
  const end = ends.find((each) => [BLOCK_MARK, END_MARK].includes(markAt(window, each)));
  const size = pieces.length * PIECE_SIZE + filled;
  return end === undefined ? undefined : { pieces: [...pieces, piece.subarray(0, filled)], size, end };
}

function markAt(window: Buffer, bit: number): bigint {
  const bytes = Buffer.concat([window.subarray(bit >> 3, (bit >> 3) + 8)], 8);
  return BigInt.asUintN(48, bytes.readBigUInt64BE() >> BigInt(16 - (bit % 8)));
}
