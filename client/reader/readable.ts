import { setMaxListeners } from "node:events";
import { Readable } from "node:stream";
import type { Bytes } from "../../lib/cipher/cipher.ts";

/**
 * Destroying the stream fires the signal. `Readable.from` alone would wait for the next piece, which may never come.
 * `explain` makes the error that the stream's reader gets.
 */
export function readableOf(bytesFor: (signal: AbortSignal) => Bytes, explain: (error: unknown) => unknown): Readable {
  const stop = new AbortController();
  setMaxListeners(0, stop.signal);
  const pieces = bytesFor(stop.signal)[Symbol.asyncIterator]();
  return new Readable({
    async read() {
      try {
        let next = await pieces.next();
        while (!next.done && next.value.length === 0) next = await pieces.next();
        this.push(next.done ? null : next.value);
      } catch (error) {
        this.destroy(explain(error) as Error);
      }
    },
    destroy(error, done) {
      stop.abort();
      pieces.return?.().catch(() => {});
      done(error);
    },
  });
}
