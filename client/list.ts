/** Lists outputs. */
import type { OutputBuckets } from "./stack/deployment.ts";
import { type Classified, writersOf } from "./walk/classes.ts";
import { each } from "./walk/each.ts";
import { contextOf, inspectIfShown, type ListedOutput, nameOf, type WalkOptions } from "./walk/inspect.ts";
import { walkOutputs } from "./walk/walk.ts";

/** A listed object. Without a HEAD it has no class. */
export interface ListEntry extends Omit<Classified, "class">, Partial<Pick<Classified, "class">> {
  /** The upload's name. */
  readonly name: string;
}

/** Lists outputs. An object that could not be checked comes with its `error`. */
export async function* listOutputs(
  buckets: OutputBuckets,
  text: string,
  options: WalkOptions,
): AsyncIterable<ListEntry> {
  const context = contextOf(buckets, text, options);
  const byName = (listed: ListedOutput): Omit<ListEntry, "name"> => ({
    ...listed,
    route: writersOf(listed, buckets).find((route) => buckets.chosen.includes(route)),
  });
  async function work(listed: ListedOutput): Promise<Omit<ListEntry, "name"> | undefined> {
    const object = options.isQuick ? byName(listed) : await inspectIfShown(context, listed);
    if (object?.error) throw object.error;
    return object;
  }
  for await (const outcome of each(buckets, walkOutputs(context), { work })) {
    const object = outcome.isDone
      ? outcome.value
      : { ...byName(outcome.item), class: "unknown" as const, error: outcome.error };
    if (object) yield { ...object, name: nameOf(buckets, object) };
  }
}
