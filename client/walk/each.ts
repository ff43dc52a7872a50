/** The one way to work on many objects: side by side, within bounded memory, with progress, failures and Ctrl-C. */

import { AftermathError, explain, FatalError, UsageError } from "../../cli/terminal/errors.ts";
import { interrupted } from "../../cli/terminal/interrupt.ts";
import { type Meter, UNMETERED, withProgress } from "../../cli/terminal/progress.ts";
import { complain, countOf, say } from "../../cli/terminal/terminal.ts";
import { hitsEveryRequest, httpStatus } from "../../lib/contract/aws-errors.ts";
import { READ_AHEAD_BYTES } from "../reader/read-ahead.ts";
import type { Bookmark } from "./bookmark.ts";
import { Gate } from "./gate.ts";

/** Results are reported in order, so this many may be waiting behind a slow one. */
const MAX_UNREPORTED = 1000;

/** Of a listing. With no terminal, the first line of progress comes after so many. */
const PAGE_SIZE = 1000;

/** When AWS gives one answer to this many in a row, it would give it to the rest. */
const MAX_ALIKE_FAILURES = 100;

export interface Job<Item, Result> {
  /** Without it, no progress is shown. */
  readonly verb?: string;
  readonly totalBytes?: number;
  readonly bookmark?: Bookmark;
  nameOf(item: Item): string;
  /** How many objects an item stands for, if not one. */
  countOf?(item: Item): number;
  memoryFor?(item: Item): number;
  work(item: Item, meter: Meter): Promise<Result>;
  /** Is called in the items' order, one at a time. */
  report?(result: Result, item: Item): Promise<void> | void;
  /** By default, the item and the cause are named on standard error. */
  reportFailure?(error: unknown, item: Item): Promise<void> | void;
}

export function memoryToDownload({ size = 0 }: { readonly size?: number }): number {
  return Math.min(size, READ_AHEAD_BYTES);
}

/** One item that fails stops no other. A fault that would hit them all is thrown. Returns how many failed. */
export function each<Item, Result>(
  items: AsyncIterable<Item> | Iterable<Item>,
  job: Job<Item, Result>,
): Promise<number> {
  const run = new Run(job, "length" in items && items.length === 1);
  if (!job.verb) return run.through(items, UNMETERED);
  const verb = (): string => run.describe();
  return withProgress(verb, job.totalBytes ?? 0, (meter) => run.through(items, meter), { speaksWithoutTerminal: true });
}

class Run<Item, Result> {
  readonly #job: Job<Item, Result>;
  readonly #isOneItem: boolean;
  #reported = 0;
  #failed = 0;
  #alike = { status: undefined as number | undefined, count: 0 };
  #fatal?: { readonly error: unknown };

  constructor(job: Job<Item, Result>, isOneItem: boolean) {
    this.#isOneItem = isOneItem;
    this.#job = job;
  }

  describe(): string {
    const { verb, totalBytes } = this.#job;
    return totalBytes === undefined ? `${verb}: ${countOf(this.#reported, "object")} so far` : `${verb}`;
  }

  async through(items: AsyncIterable<Item> | Iterable<Item>, meter: Meter): Promise<number> {
    const gate = new Gate();
    const reports: Promise<void>[] = [];
    try {
      for await (const item of items) {
        if (reports.length >= MAX_UNREPORTED) await reports.shift();
        const leave = await gate.enter(this.#job.memoryFor?.(item) ?? 0);
        if (this.#isStopping) break;
        const outcome = this.#attempt(item, meter).finally(leave);
        const turn = Promise.all([outcome, reports.at(-1)]);
        reports.push(turn.then(([settled]) => this.#report(item, settled)).catch((error) => this.#stop(error)));
      }
    } finally {
      await reports.at(-1);
    }
    interrupted.throwIfAborted();
    if (this.#fatal) throw this.#fatal.error;
    this.#job.bookmark?.close();
    return this.#failed;
  }

  get #isStopping(): boolean {
    return interrupted.aborted || this.#fatal !== undefined;
  }

  #stop(error: unknown): void {
    this.#fatal ??= { error };
  }

  async #attempt(item: Item, meter: Meter): Promise<PromiseSettledResult<Result>> {
    try {
      return { status: "fulfilled", value: await this.#job.work(item, meter) };
    } catch (reason) {
      const isWrongCall = reason instanceof UsageError && this.#isOneItem;
      if (isWrongCall || reason instanceof FatalError || hitsEveryRequest(reason)) this.#stop(reason);
      return { status: "rejected", reason };
    }
  }

  async #report(item: Item, outcome: PromiseSettledResult<Result>): Promise<void> {
    const { bookmark, nameOf, report, reportFailure } = this.#job;
    const name = nameOf(item);
    bookmark?.reach(name);
    if (outcome.status === "fulfilled") {
      await report?.(outcome.value, item);
      this.#alike.count = 0;
      bookmark?.pass(name);
    } else if (this.#isStopping && !(outcome.reason instanceof AftermathError)) {
      bookmark?.hold();
    } else {
      if (this.#isStopping) bookmark?.hold();
      if (reportFailure) await reportFailure(outcome.reason, item);
      else complain(`${name}: ${explain(outcome.reason)}`);
      this.#countFailure(outcome.reason);
    }
    const isOnFirstPage = this.#reported < PAGE_SIZE;
    this.#reported += this.#job.countOf?.(item) ?? 1;
    if (isOnFirstPage && this.#reported >= PAGE_SIZE && this.#job.verb && !process.stderr.isTTY) say(this.describe());
  }

  #countFailure(error: unknown): void {
    this.#failed++;
    const status = httpStatus(error);
    this.#alike = { status, count: status === this.#alike.status ? this.#alike.count + 1 : 1 };
    if (status === undefined || this.#alike.count < MAX_ALIKE_FAILURES) return;
    this.#stop(new Error(`stopped, because ${MAX_ALIKE_FAILURES} objects in a row got HTTP ${status}`));
  }
}
