/** The compressed data packet (RFC 9580, section 5.6). */
import { createInflate, createInflateRaw, type Inflate } from "node:zlib";
import { ByteReader } from "../byte-reader.ts";
import { type Bytes, CipherError } from "../cipher.ts";
import { discard, release } from "../streams.ts";
import type { Allowance } from "./allowance.ts";
import { bunzip2 } from "./bzip2.ts";
import { PIECE_SIZE } from "./packets.ts";
import { malformed } from "./refusals.ts";

const unreadable = (): Error => malformed("its compressed data cannot be read");

export async function* decompress(body: Bytes, allowance: Allowance): Bytes {
  const reader = new ByteReader(body, unreadable);
  const algorithm = await reader.byte();
  if (algorithm > 3) throw new CipherError("the message is compressed in an unknown way; the sender should use zlib");
  if (algorithm === 0) yield* reader.rest();
  else if (algorithm === 3) yield* bunzip2(reader, allowance);
  else yield* inflate((algorithm === 1 ? createInflateRaw : createInflate)({ chunkSize: PIECE_SIZE }), reader.rest());
  // Sequoia pads a message here, after the end of the compressed stream.
  await discard(reader.rest());
}

/** Reads `input` no further than the piece in which the compressed stream ends. */
async function* inflate(inflater: Inflate, input: Bytes): Bytes {
  let inputFailure: unknown;
  let wake = (): void => {};
  async function feed(): Promise<void> {
    for await (const piece of input) {
      if (inflater.destroyed) return;
      const hasTakenIt = await new Promise<boolean>((resolve) => {
        wake = () => resolve(false);
        inflater.write(piece, (error) => resolve(!error));
      });
      if (!hasTakenIt) return;
      release(piece);
    }
    inflater.end();
  }
  const feeding = feed().catch((error) => {
    inputFailure = error;
    inflater.destroy(error);
  });
  try {
    yield* inflater.once("close", () => wake());
  } catch {
    throw inputFailure ?? unreadable();
  }
  await feeding;
  if (inputFailure) throw inputFailure;
}
