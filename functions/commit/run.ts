/**
 * The commit rule, which every write follows: compare the output with the source, write on condition that the
 * output is still the one seen, and then look again. An output gets its receipt before it is replaced, and before
 * its source is removed.
 */
import { isLasting } from "../contract/aws-errors.ts";
import type { Action } from "../contract/environment.ts";
import { ConflictError } from "../contract/errors.ts";
import { FIELD, involvesPgp } from "../provenance/provenance.ts";
import { isOutputOf, sourceIdOf } from "../provenance/upload-id.ts";
import type { Transfer } from "../transfer/destination.ts";
import { head, type Pinned, type StoredObject } from "../transfer/head.ts";
import { MAX_PREFETCH_SIZE } from "../transfer/read.ts";
import { removeSource } from "./remove.ts";
import { findSources, type Sources } from "./uploads.ts";

export const MAX_ROUNDS = 8;

export type Outcome = (
  | { readonly result: `${Action}ed`; readonly bytes: number }
  | { readonly result: "fanned out"; readonly execution: string }
  | { readonly result: "skipped"; readonly reason: string }
) & {
  /** The output is done, but its source cannot safely be removed yet. */
  readonly isSourceKept?: boolean;
};

export type Condition = { readonly IfMatch: string } | { readonly IfNoneMatch: "*" };

export interface Work {
  readonly source: StoredObject;
  readonly sourceId: string;
  readonly condition: Condition;
  /** The output that is there now. */
  readonly output?: StoredObject;
  /** That output is of another upload, or is to be written again, or is done and lacks only its receipt. */
  readonly need: "write" | "rewrite" | "receipt";
}

/** Runs the rule. A `write` that hands the work to someone else says so by returning an outcome. */
export async function settle(
  transfer: Transfer,
  write: (work: Work) => Promise<Outcome | undefined>,
  likelySize = Infinity,
): Promise<Outcome> {
  let failure: unknown;
  for (let round = 0; ; round++) {
    const next = await review(transfer, round === 0 && likelySize <= MAX_PREFETCH_SIZE);
    if ("result" in next) return next;
    if (failure) throw failure;
    if (round === MAX_ROUNDS) throw new Error(`the object or its output changed under ${MAX_ROUNDS} attempts in a row`);
    try {
      const handedOver = await write(next);
      if (handedOver) return handedOver;
      if (transfer.removeSource || next.need === "receipt") continue;
      // A slow write of an old upload can pass its condition, if the output was deleted or has its old ETag again.
      await confirmSource(transfer, next.source);
      return written(transfer, next.source.size);
    } catch (error) {
      // A sibling has an event of its own, under which its failure is reported.
      const { key } = next.source;
      if (isLasting(error) && key !== transfer.from.key) return { result: "skipped", reason: `replaced by ${key}` };
      if (isLasting(error) || transfer.deadline.work.aborted) throw error;
      // The write may have landed even so, which the next review will show.
      if (!(error instanceof ConflictError)) failure = error;
    }
  }
}

/** Compares the output with the inbox as they are now. Removes the source if that is wanted and safe. */
async function review(transfer: Transfer, isLikelySmall: boolean): Promise<Outcome | Work> {
  const output = await head(transfer.s3, transfer.to, transfer.deadline.work);
  const { source, older } = await findSources(transfer, isLikelySmall && !output);

  const isOurs = output?.metadata[FIELD.writerId] === transfer.writerId;
  const done = (reason: string): Outcome =>
    isOurs ? written(transfer, Number(output.metadata[FIELD.size])) : { result: "skipped", reason };
  if (!source) {
    await accountFor(transfer, output);
    return done("since deleted");
  }

  const hashKey = await transfer.hashKey();
  const condition: Condition = output ? { IfMatch: output.etag } : { IfNoneMatch: "*" };
  const work = { source, sourceId: sourceIdOf(source, hashKey), condition, output };
  const match = output && isOutputOf(source, output, hashKey);
  if (!match) return { ...work, need: "write" };
  if (!(await ensureReceipt(transfer, output, source))) return { ...work, need: "receipt" };
  if (!transfer.removeSource) return done("up to date");

  // Removal cannot be undone, so the output must have been written after this upload arrived. Such a write makes S3
  // refuse any older write that is still under way. If both are from the same second, we cannot tell, so we rewrite.
  if (match !== "surely" || (!isOurs && output.modifiedMs <= source.modifiedMs)) return { ...work, need: "rewrite" };
  return (await removeAll(transfer, source, older))
    ? done("up to date")
    : { ...done("up to date"), isSourceKept: true };
}

/** Returns false if the receipt is missing, and needs what only reading an OpenPGP file again can tell. */
async function ensureReceipt(
  { ledger, writerId }: Transfer,
  output: StoredObject,
  source: StoredObject,
): Promise<boolean> {
  if (!ledger) return true;
  if (FIELD.receipt in output.metadata && involvesPgp(output.metadata)) return ledger.has(output);
  // A fan-out's output has none yet, so asking first would waste a request.
  if (output.metadata[FIELD.writerId] === writerId || !(await ledger.has(output))) await ledger.add(output, source);
  return true;
}

/** The newest goes last, so that no older sibling is ever left to be taken for the newest. */
async function removeAll(transfer: Transfer, source: StoredObject, older: Sources["older"]): Promise<boolean> {
  for (const sibling of older) {
    await transfer.ledger?.addFailure(sibling, `replaced by ${source.key}, which is newer and has the same output`);
    if (!(await removeSource(transfer, sibling))) return false;
  }
  return removeSource(transfer, source);
}

/** Gives a receipt to an output whose writer died first, and whose source is no longer there to say more. */
export async function accountFor({ ledger }: Transfer, output: StoredObject | undefined): Promise<void> {
  if (ledger && output && FIELD.receipt in output.metadata && !(await ledger.has(output))) await ledger.add(output);
}

/** Throws if the source has changed. A multipart writer also calls this just before it completes its upload. */
export async function confirmSource(transfer: Transfer, { key, digest }: Pinned): Promise<void> {
  const { source } = await findSources(transfer);
  if (source?.key !== key || source.digest !== digest) throw new ConflictError("the source was replaced or deleted");
}

function written({ action }: Transfer, bytes: number): Outcome {
  return { result: `${action}ed`, bytes };
}
