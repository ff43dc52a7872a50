/**
 * The commit rule, which every write follows: compare the output with the source, write on condition that the
 * output is still the one seen, and then look again.
 */
import type { CreateMultipartUploadCommandInput } from "@aws-sdk/client-s3";
import type { Direction, Label } from "../cipher/cipher.ts";
import { isLasting } from "../contract/aws-errors.ts";
import { ConflictError } from "../contract/errors.ts";
import { head, type Pinned, type StoredObject } from "./head.ts";
import { FIELD, outputMetadata } from "./metadata.ts";
import { MAX_PREFETCH_SIZE, prefetch } from "./read.ts";
import { removeSource } from "./removal.ts";
import { isOutputOf, sourceIdOf } from "./source-id.ts";
import type { Storage, Transfer } from "./transfer.ts";

export const MAX_ROUNDS = 8;

export type Outcome = (
  | { readonly result: `${Direction}ed`; readonly bytes: number }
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
      if (transfer.removeSource) continue;
      // A slow write of an old upload can pass its condition, if the output was deleted or has its old ETag again.
      await confirmSource(transfer, next.source);
      return written(transfer, next.source.size);
    } catch (error) {
      if (isLasting(error) || transfer.deadline.work.aborted) throw error;
      // The write may have landed even so, which the next review will show.
      if (!(error instanceof ConflictError)) failure = error;
    }
  }
}

/** Compares the output with the inbox as they are now. Removes the source if that is wanted and safe. */
async function review(transfer: Transfer, isLikelySmall: boolean): Promise<Outcome | Work> {
  const { s3, from, to, deadline } = transfer;
  const output = await head(s3, to, deadline.work);
  const fetched = isLikelySmall && !output ? await prefetch(s3, from, deadline.work) : undefined;
  const source = fetched ?? (await head(s3, from, deadline.work));

  const isOurs = output?.metadata[FIELD.writerId] === transfer.writerId;
  const done = (reason: string): Outcome =>
    isOurs ? written(transfer, Number(output.metadata[FIELD.size])) : { result: "skipped", reason };
  if (!source) return done("since deleted");

  const hashKey = await transfer.hashKey();
  const condition: Condition = output ? { IfMatch: output.etag } : { IfNoneMatch: "*" };
  const work = { source, sourceId: sourceIdOf(source, hashKey), condition };
  const match = output && isOutputOf(source, output, hashKey);
  if (!match) return work;
  if (!transfer.removeSource) return done("up to date");

  // Removal cannot be undone, so the output must have been written after this upload arrived. Such a write makes S3
  // refuse any older write that is still under way. If both are from the same second, we cannot tell, so we rewrite.
  if (match !== "surely" || (!isOurs && output.modifiedMs <= source.modifiedMs)) return work;
  return (await removeSource(transfer, source)) ? done("up to date") : { ...done("up to date"), isSourceKept: true };
}

/** Throws if the source has changed. A multipart writer also calls this just before it completes its upload. */
export async function confirmSource({ s3, from, deadline }: Transfer, source: Pinned): Promise<void> {
  const current = await head(s3, from, deadline.work);
  if (current?.digest !== source.digest) throw new ConflictError("the source was replaced or deleted");
}

export function outputHeaders(
  { writerId, storage, warn }: Transfer,
  { source, sourceId }: Work,
  label: Label,
): Storage & Pick<CreateMultipartUploadCommandInput, "ContentType" | "Metadata"> {
  const metadata = outputMetadata(label, source, { sourceId, writerId }, warn);
  return { ...storage, ContentType: "application/octet-stream", Metadata: metadata };
}

function written({ direction }: Transfer, bytes: number): Outcome {
  return { result: `${direction}ed`, bytes };
}
