/** Reads an upload's body. Our code may overwrite or free any buffer, so it gets copies of the caller's. */
import { addAbortListener } from "node:events";
import { Readable } from "node:stream";
import type { Bytes } from "../../lib/cipher/cipher.ts";
import { MiB } from "../../lib/contract/byte-count.ts";
import { UsageError } from "../errors.ts";
import { BodyError } from "./errors.ts";
import type { Body } from "./types.ts";

export interface BodySource {
  readonly size?: number;
  bytes(signal: AbortSignal): Bytes;
  /** Ends a stream, even if it has not been read. */
  close(): void;
}

export function bodySourceOf(body: Body): BodySource {
  if (typeof body === "string" || body instanceof Uint8Array) {
    return {
      size: Buffer.byteLength(body),
      async *bytes() {
        yield* copiesOf(body);
      },
      close() {},
    };
  }
  if (!body?.[Symbol.asyncIterator]) throw new UsageError("the body must be text, bytes or a stream");
  // A stream may fail before we begin to read it. Reading then throws that error.
  if (body instanceof Readable) body.on("error", () => {});
  const iterator = body[Symbol.asyncIterator]();
  return {
    async *bytes(signal) {
      for (let next = await nextOf(iterator, signal); !next.done; next = await nextOf(iterator, signal)) {
        yield* copiesOf(next.value);
      }
    },
    close() {
      iterator.return?.().catch(() => {});
      if (body instanceof Readable) body.destroy();
    },
  };
}

/** Reads the next piece, but lets an abort through even if the stream has stalled. */
function nextOf<Piece>(iterator: AsyncIterator<Piece>, signal: AbortSignal): Promise<IteratorResult<Piece>> {
  return new Promise((resolve, reject) => {
    const listener = addAbortListener(signal, () => reject(signal.reason));
    iterator
      .next()
      .then(resolve, (cause) => reject(new BodyError("the body failed", { cause })))
      .then(() => listener[Symbol.dispose]());
  });
}

function* copiesOf(piece: Uint8Array | string): Iterable<Buffer> {
  if (typeof piece === "string") return yield Buffer.from(piece);
  if (!(piece instanceof Uint8Array)) throw new UsageError("a stream must give text or bytes");
  for (let start = 0; start < piece.length; start += MiB) yield Buffer.from(piece.subarray(start, start + MiB));
}
