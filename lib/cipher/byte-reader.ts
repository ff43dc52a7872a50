import type { Bytes } from "./cipher.ts";
import { release } from "./streams.ts";

/** Reads a stream by counts of bytes. */
export class ByteReader {
  readonly #pieces: AsyncIterator<Buffer>;
  readonly #whenShort: () => Error;
  #piece: Buffer = Buffer.alloc(0);
  #at = 0;

  /** `whenShort` makes the error for a stream that ends too soon. */
  constructor(source: Bytes, whenShort: () => Error) {
    this.#pieces = source[Symbol.asyncIterator]();
    this.#whenShort = whenShort;
  }

  /** The next byte, which stays unread. Nothing at the end. */
  async peek(): Promise<number | undefined> {
    while (this.#at >= this.#piece.length) {
      const { done, value } = await this.#pieces.next();
      if (done) return undefined;
      release(this.#piece);
      [this.#piece, this.#at] = [value, 0];
    }
    return this.#piece[this.#at];
  }

  /** Up to `max` of the buffered bytes, valid only until the next call. Call `peek` if it gives none. */
  borrow(max: number): Buffer {
    const share = this.#piece.subarray(this.#at, this.#at + max);
    this.#at += share.length;
    return share;
  }

  async byte(): Promise<number> {
    const byte = this.#piece[this.#at] ?? (await this.peek());
    if (byte === undefined) throw this.#whenShort();
    this.#at++;
    return byte;
  }

  /** Reads `length` bytes, or fewer at the end of the stream. */
  async upTo(length: number): Promise<Buffer> {
    const taken = Buffer.allocUnsafeSlow(length);
    let filled = 0;
    while (filled < length && (await this.peek()) !== undefined) {
      filled += this.borrow(length - filled).copy(taken, filled);
    }
    return taken.subarray(0, filled);
  }

  async exactly(length: number): Promise<Buffer> {
    const taken = await this.upTo(length);
    if (taken.length < length) throw this.#whenShort();
    return taken;
  }

  async skipWhile(isSkipped: (byte: number) => boolean): Promise<void> {
    for (let next = await this.peek(); next !== undefined && isSkipped(next); next = await this.peek()) {
      while (this.#at < this.#piece.length && isSkipped(this.#piece[this.#at] as number)) this.#at++;
    }
  }

  async *rest(): Bytes {
    while ((await this.peek()) !== undefined) {
      const piece = this.borrow(Infinity);
      this.#piece = Buffer.alloc(0);
      yield piece;
    }
  }

  async close(): Promise<void> {
    await this.#pieces.return?.();
  }

  short(): Error {
    return this.#whenShort();
  }
}
