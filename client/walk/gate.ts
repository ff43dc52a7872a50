/** How many objects are worked on at once. */

import { MiB } from "../../lib/contract/byte-count.ts";
import type { Traffic } from "../stack/traffic.ts";

/** All the objects of one command share this. */
const MEMORY_BUDGET = 96 * MiB;

/** Each has a connection or two, and perhaps a file. macOS lets a process have 256 open. */
export const MAX_AT_ONCE = 64;
const FIRST_AT_ONCE = 8;

/** Admits tasks as far as their bytes fit. Concurrency rises as they succeed, and falls when AWS throttles. */
export class Gate {
  readonly #traffic: Traffic;
  readonly #maxAtOnce: number;
  #limit = FIRST_AT_ONCE;
  #running = 0;
  #bytes = 0;
  #slowDownsHeeded: number;
  #hasSlowedDown = false;
  #onLeave?: () => void;

  constructor(traffic: Traffic, maxAtOnce = MAX_AT_ONCE) {
    this.#maxAtOnce = maxAtOnce;
    this.#traffic = traffic;
    this.#slowDownsHeeded = traffic.slowDowns;
  }

  /** Waits for room, and returns the function that gives it back. Only one caller may wait at a time. */
  async enter(wantedBytes: number): Promise<() => void> {
    const bytes = Math.min(wantedBytes, MEMORY_BUDGET);
    while (this.#running >= Math.floor(this.#limit) || this.#bytes + bytes > MEMORY_BUDGET) {
      await new Promise<void>((resolve) => {
        this.#onLeave = resolve;
      });
    }
    this.#running++;
    this.#bytes += bytes;
    return () => {
      this.#running--;
      this.#bytes -= bytes;
      this.#adapt();
      this.#onLeave?.();
    };
  }

  #adapt(): void {
    const { slowDowns } = this.#traffic;
    if (slowDowns > this.#slowDownsHeeded) {
      this.#limit = Math.max(1, this.#limit / 2);
      this.#hasSlowedDown = true;
      this.#slowDownsHeeded = slowDowns;
    } else {
      // After throttling, the limit rises by one only for many successes.
      this.#limit = Math.min(this.#maxAtOnce, this.#limit + (this.#hasSlowedDown ? 0.25 / this.#limit : 1));
    }
  }
}
