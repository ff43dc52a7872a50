/** Which of two outputs is newer. */
import type { StoredObject } from "../transfer/head.ts";
import { isRekeyed, unlessDamaged } from "./provenance.ts";

export interface Recency {
  readonly uploadedMs: number;
  readonly writtenMs: number;
}

/** `rekey` gives an output a new time, so the upload's counts. Version 0.1 did not record that. */
export function recencyOf(object: StoredObject): Recency {
  const provenance = unlessDamaged(object)?.provenance;
  const writtenMs = provenance && isRekeyed(provenance) ? 0 : object.modifiedMs;
  return { uploadedMs: Date.parse(provenance?.upload.time ?? "") || writtenMs, writtenMs };
}

/** Sorts the oldest first. */
export function byRecency(a: Recency, b: Recency): number {
  return a.uploadedMs - b.uploadedMs || a.writtenMs - b.writtenMs;
}
