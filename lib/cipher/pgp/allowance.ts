import { formatBytes } from "../../contract/byte-count.ts";
import { TooLargeError } from "../cipher.ts";

/**
 * How many times slower than AES and zlib each algorithm is, rounded up. docs/promises/performance.md has the
 * measurements.
 */
const SLOWNESS = { bzip2: 10, EAX: 4, "3DES": 4, CAST5: 6, Blowfish: 5, Twofish: 10 } as const;

/**
 * Setting up a chunk of AEAD takes as long as this many bytes do. It counts only where chunks are smaller than usual.
 */
const CHUNK_WORK = 2048;
const USUAL_CHUNK_SIZE = 16 * 1024;

/** How much work one message may take, in bytes of ordinary data. */
export class Allowance {
  readonly #limit: number;
  readonly #messageSize: number;
  #spent = 0;
  #slowest?: { readonly what: string; readonly slowness: number; readonly instead: string };

  constructor(limit = Infinity, messageSize = 0) {
    this.#limit = limit;
    this.#messageSize = messageSize;
  }

  spend(bytes: number): void {
    this.#spent += bytes;
    if (this.#spent > this.#limit) throw this.#refusal();
  }

  /** Adds what a slow algorithm takes on top. A cipher's work is known in advance, from the message's size. */
  spendOn(algorithm: keyof typeof SLOWNESS, bytes = this.#messageSize): void {
    this.#spendSlowly(bytes, { what: algorithm, slowness: SLOWNESS[algorithm], instead: "AES and zlib" });
  }

  spendOnChunks(chunkSize: number): void {
    const terms = {
      what: `AEAD in chunks of ${chunkSize} bytes`,
      slowness: 1 + CHUNK_WORK / chunkSize,
      instead: "larger chunks",
    };
    if (chunkSize < USUAL_CHUNK_SIZE) this.#spendSlowly(this.#messageSize, terms);
  }

  /** The limit allows for one signature. Each other one is another hash of all the data. */
  spendOnSignatures(count: number, bytes: number): void {
    if (count > 1)
      this.#spendSlowly(bytes, {
        what: `checking ${count} signatures`,
        slowness: (1 + count) / 2,
        instead: "one signature",
      });
  }

  #spendSlowly(bytes: number, terms: { what: string; slowness: number; instead: string }): void {
    if (terms.slowness >= (this.#slowest?.slowness ?? 0)) this.#slowest = terms;
    if (bytes * terms.slowness > this.#limit) throw this.#refusal();
    this.spend(bytes * (terms.slowness - 1));
  }

  #refusal(): Error {
    const slow = this.#slowest;
    if (!slow) {
      return new TooLargeError(
        `it inflates to more than the limit of ${formatBytes(this.#limit)}; ask for smaller files`,
      );
    }
    const limit = formatBytes(Math.floor(this.#limit / slow.slowness));
    return new TooLargeError(
      `it is over the limit of ${limit} for ${slow.what}, which is slow; ask for smaller files, or for ${slow.instead}`,
    );
  }
}
