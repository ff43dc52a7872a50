/** What `put` or `get` has done with each file, as one last line. */
import { withoutZeros } from "./counts.ts";
import { AlreadyReported } from "./errors.ts";
import { complain, inform, print, say } from "./terminal.ts";

export interface SummaryOptions {
  readonly quiet?: boolean;
  readonly json?: boolean;
  readonly skipUnchanged?: boolean;
}

export class Summary {
  done = 0;
  failed = 0;
  /** Files that were skipped for a reason other than being unchanged. */
  skipped = 0;
  unchanged = 0;
  /** Unchanged files whose outputs are under former keys. */
  formerKeys = 0;
  readonly #verb: "uploaded" | "saved";
  readonly #options: SummaryOptions;

  constructor(verb: "uploaded" | "saved", options: SummaryOptions = {}) {
    this.#verb = verb;
    this.#options = options;
  }

  fail(problem: string): void {
    this.failed++;
    complain(problem);
  }

  skip(line: string): void {
    this.skipped++;
    inform(line);
  }

  /** Runs a command's work, and then prints the summary. It fails the command if any file has failed. */
  async after(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (this.#options.json && this.#total > 0) await this.#printJson({ endedEarly: true }).catch(() => {});
      throw error;
    }
    const { json, quiet, skipUnchanged } = this.#options;
    if (json) await this.#printJson();
    else if (this.#total > 1 || quiet || skipUnchanged) say(this.#line());
    if (this.failed > 0) throw new AlreadyReported();
  }

  get #total(): number {
    return this.done + this.failed + this.skipped + this.unchanged;
  }

  #line(): string {
    const [done, skipped, unchanged, failed] = [
      this.done,
      this.skipped + this.unchanged,
      this.unchanged,
      this.failed,
    ].map((count) => count.toLocaleString("en-US"));
    return `${done} ${this.#verb}, ${skipped} skipped${this.unchanged > 0 ? ` (${unchanged} unchanged)` : ""}, ${failed} failed`;
  }

  #printJson(more: object = {}): Promise<void> {
    const { done, skipped, unchanged, failed, formerKeys } = this;
    const counts = {
      [this.#verb]: done,
      skipped: skipped + unchanged,
      failed,
      ...withoutZeros({ unchanged, formerKeys }),
    };
    return print(JSON.stringify({ ...counts, ...more }));
  }
}
