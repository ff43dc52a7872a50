import { bytes } from "../../support/data.ts";

const BLOCK_SIZE = 4096;

/** Choices that a seed decides. */
export class Dice {
  #block;
  #used = 0;

  constructor(seed) {
    this.seed = seed;
  }

  random() {
    const at = (2 * this.#used) % BLOCK_SIZE;
    if (at === 0) this.#block = bytes(BLOCK_SIZE, `${this.seed}, from ${this.#used}`);
    this.#used++;
    return this.#block.readUInt16BE(at) / 65_536;
  }

  chance(probability) {
    return this.random() < probability;
  }

  pick(list) {
    return list[Math.floor(this.random() * list.length)];
  }

  /** Takes pairs of a weight and a value. */
  choose(pairs) {
    let left = this.random() * pairs.reduce((sum, [weight]) => sum + weight, 0);
    for (const [weight, value] of pairs) {
      left -= weight;
      if (left < 0) return value;
    }
  }
}
