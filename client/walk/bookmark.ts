import { compareNames } from "../../lib/contract/text.ts";

/** Where a run has got to. If it ends early, this says how to go on from there. */
export class Bookmark {
  /** All up to this name has been dealt with. */
  #safe?: string;
  /** The last name that went well. Another bucket may have an object of that name too. */
  #passed?: string;
  #isHeld = false;
  #isClosed = false;

  constructor(after: string | undefined) {
    this.#safe = after;
  }

  /** The name after which a later run would go on, if this one ended now. */
  get startAfter(): string | undefined {
    return this.#isClosed ? undefined : this.#safe;
  }

  reach(name: string): void {
    if (this.#passed !== undefined && compareNames(name, this.#passed) > 0) this.#safe = this.#passed;
  }

  /** Failures are passed only once something after them has gone well, since their cause may be what ends the run. */
  pass(name: string): void {
    const isFurther = compareNames(name, this.#passed ?? this.#safe ?? "") > 0;
    if (isFurther && !this.#isHeld) this.#passed = name;
  }

  /** An object was not dealt with, so nothing after it counts. */
  hold(): void {
    this.#isHeld = true;
    this.#passed = undefined;
  }

  close(): void {
    this.#isClosed = true;
  }
}
