/** Splits the objects of one run among several machines, which need not know of each other. */
import { createHash } from "node:crypto";

/** Share `index` of `count`, counted from 1. */
export interface Shard {
  readonly index: number;
  readonly count: number;
}

/** An output's name decides, because a listing of either bucket gives that. With no shard, every name is in. */
export function isInShard(shard: Shard | undefined, outputName: string): boolean {
  if (!shard) return true;
  const hash = createHash("sha256").update(outputName).digest().readUInt32BE();
  return hash % shard.count === shard.index - 1;
}
