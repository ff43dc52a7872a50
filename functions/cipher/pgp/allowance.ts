import { formatBytes } from "../../contract/byte-count.ts";
import { TooLargeError } from "../cipher.ts";

/** How many times the CPU of AES and zlib these take for a byte, rounded up. docs/performance.md has the measurements. */
const SLOWNESS = { bzip2: 10, EAX: 4, "3DES": 4, CAST5: 6, Blowfish: 5, Twofish: 10 } as const;

/** How much work one message may take, in bytes of ordinary data. */
export class Allowance {
  readonly #limit: number;
  readonly #messageSize: number;
  #spent = 0;
  #slowest?: keyof typeof SLOWNESS;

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
    this.#slowest = algorithm;
    if (bytes * SLOWNESS[algorithm] > this.#limit) throw this.#refusal();
    this.spend(bytes * (SLOWNESS[algorithm] - 1));
  }

  #refusal(): Error {
    const slow = this.#slowest;
    if (!slow) {
      return new TooLargeError(
        `it inflates to more than the limit of ${formatBytes(this.#limit)}; ask for smaller files`,
      );
    }
    const limit = formatBytes(Math.floor(this.#limit / SLOWNESS[slow]));
    return new TooLargeError(
      `it is over the limit of ${limit} for ${slow}, which is slow; ask for smaller files, or for AES and zlib`,
    );
  }
}
