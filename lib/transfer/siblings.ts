/** Siblings are names in the inbox that have the same output, such as `a.pgp` and `a.gpg`. */

import type { S3Client } from "@aws-sdk/client-s3";
import type { Address, Routing } from "../contract/routing.ts";
import { withoutSuffix } from "../contract/routing.ts";
import type { Listed } from "./list.ts";
import { list } from "./list.ts";

export interface Siblings {
  readonly s3: S3Client;
  /** The address of one sibling. */
  readonly from: Address;
  readonly route: Routing;
  isSibling(key: string): boolean;
}

/** S3 keeps whole seconds. Within one, the order of the names decides, so that every worker chooses alike. */
export function byAge(a: Pick<Listed, "key" | "time">, b: Pick<Listed, "key" | "time">): number {
  return Number(a.time) - Number(b.time) || (a.key < b.key ? -1 : 1);
}

/** Lists an upload's siblings, oldest first. */
export async function listSiblings({ s3, from, route, isSibling }: Siblings, signal: AbortSignal): Promise<Listed[]> {
  const suffixes = route.suffixes ?? [];
  const dot = suffixes.every((suffix) => suffix.startsWith(".")) ? "." : "";
  const start = { ...from, key: withoutSuffix(route, from.key) + dot };
  const delimiter = suffixes.some((suffix) => suffix.includes("/")) ? undefined : "/";
  const siblings: Listed[] = [];
  for await (const entry of list(s3, start, signal, { delimiter })) {
    if (isSibling(entry.key)) siblings.push(entry);
  }
  return siblings.sort(byAge);
}
