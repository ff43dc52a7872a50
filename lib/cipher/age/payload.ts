/** age's payload: chunks of 64 KiB, each sealed under a nonce that says where it belongs. */
import { createCipheriv, createDecipheriv, type KeyObject } from "node:crypto";
import { type Bytes, DamagedError, type Position } from "../cipher.ts";
import { join, release } from "../streams.ts";

const ALGORITHM = "chacha20-poly1305";
export const CHUNK_SIZE = 64 * 1024;
export const TAG_SIZE = 16;

/** Joining a chunk to its tag takes a copy. Joining several at once saves the writer from making another. */
const CHUNKS_PER_PIECE = 4;

interface Chunk {
  /** Valid only until the next chunk is asked for. */
  readonly data: Buffer;
  readonly index: number;
  readonly isLast: boolean;
}

/** The chunks that one piece completes. Once they are used up, the piece is spent. */
interface ChunkBatch {
  readonly piece: Buffer;
  readonly chunks: Iterable<Chunk>;
}

export async function* sealChunks(key: KeyObject, plaintext: Bytes, at: Position, header?: Buffer): Bytes {
  if (header) yield Buffer.from(header);
  const sealed: Buffer[] = [];
  for await (const { piece, chunks } of chunkBatches(plaintext, CHUNK_SIZE, at)) {
    for (const chunk of chunks) sealed.push(...sealChunk(key, chunk));
    release(piece);
    if (sealed.length >= 2 * CHUNKS_PER_PIECE) yield join(sealed.splice(0));
  }
  if (sealed.length > 0) yield join(sealed);
}

export async function* openChunks(key: KeyObject, ciphertext: Bytes, at: Position): Bytes {
  for await (const { piece, chunks } of chunkBatches(ciphertext, CHUNK_SIZE + TAG_SIZE, at)) {
    for (const chunk of chunks) yield* openChunk(key, chunk);
    release(piece);
  }
}

function sealChunk(key: KeyObject, { data, index, isLast }: Chunk): Buffer[] {
  const cipher = createCipheriv(ALGORITHM, key, nonce(index, isLast), { authTagLength: TAG_SIZE });
  const sealed = cipher.update(data);
  cipher.final();
  return [sealed, cipher.getAuthTag()];
}

function* openChunk(key: KeyObject, { data: sealed, index, isLast }: Chunk): Iterable<Buffer> {
  const plain = authenticate(key, sealed, nonce(index, isLast));
  if (plain?.length === 0 && index > 0) throw new DamagedError("the file is malformed: its last chunk is empty");
  if (plain) return yield plain;

  // A full chunk that opens under the other end mark is sound, and shows what happened to the rest.
  const misplaced = authenticate(key, sealed, nonce(index, !isLast));
  if (misplaced?.length === CHUNK_SIZE) {
    yield misplaced;
    throw new DamagedError(isLast ? "the file is truncated" : "the file is extended: data follows its last chunk");
  }
  const causes = isLast ? "truncated, extended, damaged or tampered with" : "damaged, reordered or tampered with";
  throw new DamagedError(`chunk ${index + 1} fails authentication: the file is ${causes}`);
}

function authenticate(key: KeyObject, sealed: Buffer, nonce: Buffer): Buffer | undefined {
  if (sealed.length < TAG_SIZE) return undefined;
  const decipher = createDecipheriv(ALGORITHM, key, nonce, { authTagLength: TAG_SIZE });
  decipher.setAuthTag(sealed.subarray(-TAG_SIZE));
  const plain = decipher.update(sealed.subarray(0, -TAG_SIZE));
  try {
    decipher.final();
    return plain;
  } catch {
    return undefined;
  }
}

/**
 * Cuts a stream into chunks, with one batch for each piece; each batch must be used up before the next.
 * A full chunk is held back until another byte comes, since only that shows that it is not the last.
 */
async function* chunkBatches(source: Bytes, size: number, at: Position): AsyncIterable<ChunkBatch> {
  if (at.offset % CHUNK_SIZE !== 0) throw new RangeError(`offset ${at.offset} is not at a chunk boundary`);
  let index = at.offset / CHUNK_SIZE;
  const held = Buffer.allocUnsafe(size);
  let heldLength = 0;

  function* cut(piece: Buffer): Iterable<Chunk> {
    let start = piece.copy(held, heldLength);
    heldLength += start;
    if (start === piece.length) return;
    yield { data: held, index: index++, isLast: false };
    for (; piece.length - start > size; start += size) {
      yield { data: piece.subarray(start, start + size), index: index++, isLast: false };
    }
    heldLength = piece.copy(held, 0, start);
  }

  for await (const piece of source) yield { piece, chunks: cut(piece) };
  if (heldLength < size && !at.reachesEnd) throw new RangeError("the stream stops short of a chunk boundary");
  yield { piece: held, chunks: [{ data: held.subarray(0, heldLength), index, isLast: at.reachesEnd }] };
}

/** An 11-byte big-endian counter, then a byte that marks the last chunk. */
function nonce(index: number, isLast: boolean): Buffer {
  const bytes = Buffer.alloc(12);
  bytes.writeUIntBE(index, 5, 6);
  bytes[11] = Number(isLast);
  return bytes;
}
