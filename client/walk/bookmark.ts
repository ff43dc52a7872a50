import { compareNames } from "../../lib/contract/text.ts";

/** Where a run has got to. If it ends early, this gives the name to resume from. */
export class Bookmark {
  /** Everything up to this name is done. */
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

  /** Moves past a name that succeeded. Failures are passed only then, since their cause may be what ends the run. */
  pass(name: string): void {
    const isFurther = compareNames(name, this.#passed ?? this.#safe ?? "") > 0;
    if (isFurther && !this.#isHeld) this.#passed = name;
  }

  /** Stops the bookmark here, because an object was not processed. */
  hold(): void {
    this.#isHeld = true;
    this.#passed = undefined;
  }

  close(): void {
    this.#isClosed = true;
  }
}
