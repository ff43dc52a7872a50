import { print, printable, writeToStdout } from "./terminal.ts";

/** Prints `{ "NAME": [ … ], …totals }` on one line, an item at a time, so that a long list takes no memory. */
export class JsonList {
  #start: string;
  #isOpen = false;
  #hasPrinted = false;

  constructor(name: string) {
    this.#start = `{${JSON.stringify(name)}:[`;
  }

  add(item: unknown): Promise<void> {
    const before = this.#isOpen ? "," : this.#start;
    this.#isOpen = true;
    this.#hasPrinted = true;
    return writeToStdout(before + printable(JSON.stringify(item)));
  }

  /** Ends this list, and prints another after it. */
  async append(name: string, items: Iterable<unknown> | AsyncIterable<unknown>): Promise<void> {
    await writeToStdout(this.#isOpen ? "" : this.#start);
    this.#start = `],${JSON.stringify(name)}:[`;
    this.#isOpen = false;
    this.#hasPrinted = true;
    for await (const item of items) await this.add(item);
  }

  end(totals: object = {}): Promise<void> {
    const rest = JSON.stringify(totals).slice(1);
    return print(`${this.#isOpen ? "" : this.#start}]${rest === "}" ? "" : ","}${rest}`);
  }

  /** If `task` fails in mid-list, the JSON is closed and marked as incomplete. */
  async during<T>(task: Promise<T>): Promise<T> {
    try {
      return await task;
    } catch (error) {
      if (this.#hasPrinted) await this.end({ endedEarly: true }).catch(() => {});
      throw error;
    }
  }
}
