/** Finds the upload that an output should come from. Names that share an output count as uploads of one name. */
import { hasSiblings, withoutSuffix } from "../contract/routing.ts";
import type { Transfer } from "../transfer/destination.ts";
import { head, type StoredObject } from "../transfer/head.ts";
import { type Listed, list } from "../transfer/list.ts";
import { prefetch } from "../transfer/read.ts";

export interface Sources {
  readonly source?: StoredObject;
  /** The siblings that it replaces, oldest first. */
  readonly older: readonly Listed[];
}

export async function findSources(transfer: Transfer, isLikelySmall = false): Promise<Sources> {
  const { s3, from, routing, deadline } = transfer;
  const older = hasSiblings(routing) ? await listSiblings(transfer) : [];
  for (let newest = hasSiblings(routing) ? older.pop() : from; newest; newest = older.pop()) {
    const fetched = isLikelySmall && newest.key === from.key ? await prefetch(s3, newest, deadline.work) : undefined;
    const source = fetched ?? (await head(s3, newest, deadline.work));
    if (source) return { source, older };
  }
  return { older };
}

/** S3 keeps whole seconds. Within one, the order of the names decides, so that every worker chooses alike. */
export function byAge(a: Pick<Listed, "key" | "time">, b: Pick<Listed, "key" | "time">): number {
  return Number(a.time) - Number(b.time) || (a.key < b.key ? -1 : 1);
}

async function listSiblings({ s3, from, routing, isSibling, deadline }: Transfer): Promise<Listed[]> {
  const suffixes = routing.suffixes ?? [];
  const dot = suffixes.every((suffix) => suffix.startsWith(".")) ? "." : "";
  const delimiter = suffixes.some((suffix) => suffix.includes("/")) ? undefined : "/";
  const siblings: Listed[] = [];
  for await (const entry of list(
    s3,
    { ...from, key: withoutSuffix(routing, from.key) + dot },
    deadline.work,
    delimiter,
  )) {
    if (isSibling(entry.key)) siblings.push(entry);
  }
  return siblings.sort(byAge);
}
