import { compareNames } from "../../lib/contract/text.ts";
import { Spool, SpoolFile } from "./spool.ts";

/** How many items are sorted in memory at a time. */
const RUN_LENGTH = 10_000;

export interface Positioned {
  /** The name by which it is sorted. */
  readonly position: string;
}

/** A sorted stream, none of whose items comes before `position`. */
export interface SortedStream<T> extends Positioned {
  readonly items: AsyncIterable<T>;
}

/** Merges sorted streams into one. Each is started only when it is needed, so that few pages are held at once. */
export async function* merge<T extends Positioned>(sources: readonly SortedStream<T>[]): AsyncIterable<T> {
  const cursors = sources.map(({ position, items }) => ({
    position,
    iterator: items[Symbol.asyncIterator](),
    item: undefined as T | undefined,
  }));
  while (cursors.length > 0) {
    const first = cursors.reduce((a, b) => (compareNames(b.position, a.position) < 0 ? b : a));
    if (first.item) yield first.item;
    const { done, value } = await first.iterator.next();
    if (done) cursors.splice(cursors.indexOf(first), 1);
    else Object.assign(first, { position: value.position, item: value });
  }
}

/** Sorts a stream that is nearly sorted. An item that comes more than `slack` places late stays out of order. */
export async function* sortWithin<T extends Positioned>(slack: number, items: AsyncIterable<T>): AsyncIterable<T> {
  const held: T[] = [];
  for await (const item of items) {
    held.splice(held.findLastIndex(({ position }) => compareNames(position, item.position) <= 0) + 1, 0, item);
    if (held.length > slack) yield held.shift() as T;
  }
  yield* held;
}

/** Sorts any number of items, which must be plain JSON. Those with one position keep their order. */
export async function* sortBy<T>(
  items: AsyncIterable<T> | Iterable<T>,
  positionOf: (item: T) => string,
): AsyncIterable<T> {
  type Placed = Positioned & { readonly item: T };
  const runs: SortedStream<Placed>[] = [];
  const held: Placed[] = [];
  const file = new SpoolFile();
  const endRun = (): void => {
    const run = held.splice(0).sort((a, b) => compareNames(a.position, b.position));
    if (run[0]) runs.push({ position: run[0].position, items: streamOf(new Spool(run, file)) });
  };
  for await (const item of items) {
    held.push({ position: positionOf(item), item });
    if (held.length === RUN_LENGTH) endRun();
  }
  endRun();
  for await (const { item } of merge(runs)) yield item;
}

async function* streamOf<T>(items: Iterable<T>): AsyncIterable<T> {
  yield* items;
}
