/** The one way to work on many objects: concurrently, within bounded memory, and with results in order. */
import { pMapIterable } from "p-map";
import { hitsEveryRequest, httpStatus } from "../../lib/contract/aws-errors.ts";
import { FatalError, UnfinishedWriteError, UsageError } from "../errors.ts";
import { READ_AHEAD_BYTES } from "../reader/read-ahead.ts";
import type { OutputBuckets } from "../stack/deployment.ts";
import type { Bookmark } from "./bookmark.ts";
import { Gate, MAX_AT_ONCE } from "./gate.ts";

/** Results come in order, so this many may be waiting behind a slow one. */
const MAX_WAITING = 1000;

/** When this many items in a row fail with one cause, the rest would too. */
const MAX_ALIKE_FAILURES = 100;

export interface Workload<Item, Value> {
  readonly atOnce?: number;
  readonly bookmark?: Bookmark;
  /** The name that the bookmark goes by. */
  nameOf?(item: Item): string;
  memoryFor?(item: Item): number;
  work(item: Item): Promise<Value>;
}

export type Outcome<Item, Value> = { readonly item: Item } & (
  | { readonly isDone: true; readonly value: Value }
  | { readonly isDone: false; readonly error: unknown }
);

export function memoryToDownload({ size = 0 }: { readonly size?: number }): number {
  return Math.min(size, READ_AHEAD_BYTES);
}

/** One item's failure stops no other. An error that would hit them all is thrown, once the running items have ended. */
export async function* each<Item, Value>(
  { signal, connection }: Pick<OutputBuckets, "signal" | "connection">,
  items: AsyncIterable<Item> | Iterable<Item>,
  { bookmark, nameOf, memoryFor, work, atOnce = MAX_AT_ONCE }: Workload<NoInfer<Item>, Value>,
): AsyncIterable<Outcome<Item, Value>> {
  const gate = new Gate(connection.traffic, atOnce);
  const isOneItem = "length" in items && items.length === 1;
  const fatal = new AbortController();
  const isStopping = (): boolean => signal.aborted || fatal.signal.aborted;
  const running = new Set<Promise<unknown>>();

  async function attempt(item: Item): Promise<Outcome<Item, Value>> {
    try {
      return { item, isDone: true, value: await work(item) };
    } catch (error) {
      const isWrongCall = error instanceof UsageError && isOneItem;
      if (isWrongCall || error instanceof FatalError || hitsEveryRequest(error)) fatal.abort(error);
      return { item, isDone: false, error };
    }
  }

  async function* start(): AsyncIterable<{ readonly outcome: Promise<Outcome<Item, Value>> }> {
    for await (const item of items) {
      const leave = await gate.enter(memoryFor?.(item) ?? 0);
      if (isStopping()) return;
      const outcome = attempt(item).finally(() => {
        running.delete(outcome);
        leave();
      });
      running.add(outcome);
      yield { outcome };
    }
  }

  const failures = new FailureStreak();
  const limits = { concurrency: atOnce, backpressure: MAX_WAITING };
  let isComplete = false;
  try {
    for await (const outcome of pMapIterable(start(), ({ outcome }) => outcome, limits)) {
      const name = nameOf?.(outcome.item) ?? "";
      bookmark?.reach(name);
      if (outcome.isDone) {
        yield outcome;
        failures.end();
        bookmark?.pass(name);
      } else if (isStopping()) {
        bookmark?.hold();
        if (outcome.error instanceof UnfinishedWriteError) yield outcome;
      } else {
        yield outcome;
        const cause = failures.add(outcome.error);
        if (cause) fatal.abort(new Error(`stopped, because ${MAX_ALIKE_FAILURES} objects in a row got ${cause}`));
      }
    }
    isComplete = true;
  } finally {
    if (!isComplete) fatal.abort();
    await Promise.all(running);
  }
  signal.throwIfAborted();
  fatal.signal.throwIfAborted();
  bookmark?.close();
}

class FailureStreak {
  #cause?: string;
  #length = 0;

  /** Returns the cause that the streak has in common, once it is long enough to end the run. */
  add(error: unknown): string | undefined {
    const status = httpStatus(error);
    const { code } = error as NodeJS.ErrnoException;
    const cause = status ? `HTTP ${status}` : code && `the error ${code}`;
    this.#length = cause === this.#cause ? this.#length + 1 : 1;
    this.#cause = cause;
    return this.#length >= MAX_ALIKE_FAILURES ? cause : undefined;
  }

  end(): void {
    this.#length = 0;
  }
}
