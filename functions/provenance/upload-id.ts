/** An output records which upload it came from, as a source id. */
import { createHmac } from "node:crypto";
import { keyId } from "../cipher/cipher.ts";
import type { StoredObject } from "../transfer/head.ts";
import { FIELD, isKeyed } from "./provenance.ts";

/** Without a key, anyone who reads the id can test a guess at the content. */
export function sourceIdOf({ key, digest }: Pick<StoredObject, "key" | "digest">, hashKey: Buffer | undefined): string {
  if (!hashKey) return digest;
  // The name goes in too, or an uploader could compare the ids of their own guesses.
  return `${keyId(hashKey)}.${createHmac("sha256", hashKey).update(`${digest}${key}`).digest("hex").slice(0, 32)}`;
}

/** Whether an output came from this upload. If its id was made with a key that we lack, size and time must do. */
export function isOutputOf(
  source: StoredObject,
  { metadata }: StoredObject,
  hashKey: Buffer | undefined,
): "surely" | "by size and time" | false {
  const recorded = metadata[FIELD.sourceId] ?? "";
  if (recorded === source.digest || recorded === sourceIdOf(source, hashKey)) return "surely";
  if (!isKeyed(recorded) || (hashKey && recorded.startsWith(keyId(hashKey)))) return false;
  const isAlike =
    Number(metadata[FIELD.size]) === source.size && Date.parse(metadata[FIELD.time] ?? "") === source.modifiedMs;
  return isAlike && "by size and time";
}
