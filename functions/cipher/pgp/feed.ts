/** Connects our streams of bytes to the library's web streams. */
import type { Bytes } from "../cipher.ts";
import { inLargePieces } from "../streams.ts";

/** The library passes each piece through a dozen streams, so small ones are slow. So are large ones in armor. */
const PIECE_SIZE = 64 * 1024;

/** Counted in ticks, so that time in which this process did not run is left out. */
const TICK_MS = 100;
const MAX_IDLE_TICKS = 40;

export class Feed {
  readonly stream: ReadableStream<Uint8Array>;
  /** Why the input failed. The library rewords the errors that it meets. */
  failure: unknown;
  readonly #pieces: AsyncIterator<Buffer>;
  #isReading = false;
  #idleTicks = 0;
  #giveUp?: (error: Error) => void;
  readonly #timer = setInterval(() => {
    if (!this.#isReading && ++this.#idleTicks > MAX_IDLE_TICKS) this.#giveUp?.(new Error("the library is stuck"));
  }, TICK_MS);

  constructor(input: Bytes, beforeEach?: (piece: Buffer) => void) {
    this.#pieces = inLargePieces(input, PIECE_SIZE)[Symbol.asyncIterator]();
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      try {
        this.#isReading = true;
        const { done, value } = await this.#pieces.next();
        if (done) return controller.close();
        beforeEach?.(value);
        controller.enqueue(value);
      } catch (error) {
        this.failure ??= error;
        controller.error(error);
      } finally {
        this.#isReading = false;
        this.#idleTicks = 0;
      }
    };
    this.stream = new ReadableStream({ pull }, { highWaterMark: 0 });
  }

  /** Waits for the library. After some errors in compressed data, it neither answers nor asks for more input. */
  answer<T>(promise: Promise<T>): Promise<T> {
    this.#idleTicks = 0;
    return new Promise<T>((resolve, reject) => {
      this.#giveUp = reject;
      promise.then(resolve, reject);
    });
  }

  /** Copies what the library puts out into pieces of one size, since it may still be hashing its own. */
  async *drain(output: unknown): Bytes {
    const reader = (output as ReadableStream<Uint8Array | string>).getReader();
    let piece = Buffer.allocUnsafeSlow(PIECE_SIZE);
    let filled = 0;
    for (let next = await this.answer(reader.read()); !next.done; next = await this.answer(reader.read())) {
      const data = typeof next.value === "string" ? Buffer.from(next.value) : next.value;
      for (let at = 0; at < data.length; ) {
        const share = data.subarray(at, at + PIECE_SIZE - filled);
        piece.set(share, filled);
        at += share.length;
        filled += share.length;
        if (filled < PIECE_SIZE) continue;
        yield piece;
        [piece, filled] = [Buffer.allocUnsafeSlow(PIECE_SIZE), 0];
      }
    }
    yield piece.subarray(0, filled);
  }

  /** Lets go of the input. A read that is under way may take its time, so this does not wait. */
  close(): void {
    clearInterval(this.#timer);
    this.#pieces.return?.().catch(() => {});
  }
}

/** GnuPG cuts a message into pieces of 8 KiB. Joining them early saves much of the CPU time. */
export function joinPieces(stream: ReadableStream<Uint8Array>): ReadableStream<Uint8Array> {
  const reader = stream.getReader();
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const held: Uint8Array[] = [];
    for (let size = 0; size < PIECE_SIZE; ) {
      const { done, value } = await reader.read();
      if (done) break;
      held.push(value);
      size += value.length;
    }
    if (held.length > 0) controller.enqueue(Buffer.concat(held));
    else controller.close();
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}
