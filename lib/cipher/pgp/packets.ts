/** Packet framing (RFC 9580, section 4): a tag, and a body that may come in several lengths. */
import { MiB } from "../../contract/byte-count.ts";
import { ByteReader } from "../byte-reader.ts";
import type { Bytes } from "../cipher.ts";
import { damaged, overLimit } from "./refusals.ts";

export const TAG = {
  publicKeySessionKey: 1,
  signature: 2,
  passphraseSessionKey: 3,
  onePassSignature: 4,
  privateKey: 5,
  publicKey: 6,
  compressedData: 8,
  unprotectedData: 9,
  marker: 10,
  literalData: 11,
  trust: 12,
  protectedData: 18,
  /** GnuPG's own form of AEAD. */
  ocbData: 20,
  padding: 21,
} as const;

/** Large enough that the cost of each piece is small, and small enough to stay in the CPU's cache. */
const PIECE_POWER = 18;
export const PIECE_SIZE = 2 ** PIECE_POWER;

const MAX_PACKETS = 200;
const MAX_HELD_BYTES = MiB;

/** Each length costs as much as hundreds of bytes do. Senders use 512 bytes or more, so only some may be shorter. */
const FREE_LENGTHS = 20_000;
const MIN_MEAN_LENGTH = 256;

export interface Packet {
  readonly tag: number;
  /** The body must be read to its end before the next packet is. */
  readonly body: Bytes;
  /** The packet gives no length, and so seems to hold all that follows it. */
  readonly isEndless: boolean;
}

interface Length {
  readonly size: number;
  /** Another length follows these bytes. */
  readonly isPartial?: boolean;
}

/** Returns undefined if what comes next is not a packet. */
export async function readPacket(reader: ByteReader): Promise<Packet | undefined> {
  const first = await reader.byte();
  if (first < 0x80) return undefined;
  const isLegacy = first < 0xc0;
  const length = isLegacy ? await readLegacyLength(reader, first & 3) : await readLength(reader);
  return { tag: tagOf(first), body: readBody(reader, length), isEndless: length.size === Infinity };
}

export function tagOf(first: number): number {
  return first < 0xc0 ? (first >> 2) & 0x0f : first & 0x3f;
}

/** The standard has readers skip these. */
export function isIgnorable(tag: number): boolean {
  return tag === TAG.marker || tag === TAG.trust || tag === TAG.padding || tag >= 40;
}

async function readLegacyLength(reader: ByteReader, type: number): Promise<Length> {
  return { size: type === 3 ? Infinity : (await reader.exactly(2 ** type)).readUIntBE(0, 2 ** type) };
}

async function readLength(reader: ByteReader): Promise<Length> {
  const first = await reader.byte();
  if (first < 192) return { size: first };
  if (first < 224) return { size: ((first - 192) << 8) + (await reader.byte()) + 192 };
  return first < 255
    ? { size: 2 ** (first - 224), isPartial: true }
    : { size: (await reader.exactly(4)).readUInt32BE() };
}

/** Senders cut a body into lengths of a few KiB, which are joined here. */
async function* readBody(reader: ByteReader, { size, isPartial }: Length): Bytes {
  const newPiece = (): Buffer => Buffer.allocUnsafeSlow(isPartial ? PIECE_SIZE : Math.min(size, PIECE_SIZE));
  let piece: Buffer | undefined;
  let filled = 0;
  let credit = FREE_LENGTHS * MIN_MEAN_LENGTH;
  while (size > 0 || isPartial) {
    if (size === 0) {
      ({ size, isPartial } = await readLength(reader));
      credit += size - MIN_MEAN_LENGTH;
      if (credit < 0) throw overLimit("it is cut into thousands of tiny pieces");
      continue;
    }
    piece ??= newPiece();
    const count = reader.borrow(Math.min(size, piece.length - filled)).copy(piece, filled);
    if (count === 0 && (await reader.peek()) === undefined) {
      if (size === Infinity) break;
      throw reader.short();
    }
    size -= count;
    filled += count;
    if (filled < piece.length) continue;
    yield piece;
    [piece, filled] = [undefined, 0];
  }
  if (piece) yield piece.subarray(0, filled);
}

/** Bounds all of one message that is not its data. */
export class PacketLimits {
  #count = 0;
  #heldBytes = 0;

  count(): void {
    if (++this.#count > MAX_PACKETS) throw overLimit(`it has more than ${MAX_PACKETS} packets`);
  }

  async hold({ body }: Packet): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for await (const piece of body) {
      this.#heldBytes += piece.length;
      if (this.#heldBytes > MAX_HELD_BYTES) throw overLimit("its session keys and signatures come to more than 1 MiB");
      pieces.push(piece);
    }
    return Buffer.concat(pieces);
  }
}

export function packetOf(tag: number, body: Uint8Array): Buffer {
  return Buffer.concat([Buffer.of(0xc0 | tag), lastLength(body.length), body]);
}

/** Frames a body whose size is not known yet. */
export async function* writePacket(tag: number, body: Bytes): Bytes {
  const reader = new ByteReader(body, damaged);
  try {
    let piece = await reader.upTo(PIECE_SIZE);
    yield Buffer.of(0xc0 | tag);
    for (; piece.length === PIECE_SIZE; piece = await reader.upTo(PIECE_SIZE)) {
      yield* [Buffer.of(224 + PIECE_POWER), piece];
    }
    yield* [lastLength(piece.length), piece];
  } finally {
    await reader.close();
  }
}

function lastLength(size: number): Buffer {
  if (size < 192) return Buffer.of(size);
  if (size < 8384) return Buffer.of(((size - 192) >> 8) + 192, (size - 192) & 0xff);
  const length = Buffer.of(255, 0, 0, 0, 0);
  length.writeUInt32BE(size, 1);
  return length;
}
