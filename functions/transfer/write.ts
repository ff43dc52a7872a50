/** Writing a whole output within one invocation. */
import { type Sealer, sealedSize, WHOLE } from "../cipher/cipher.ts";
import { confirmSource, outputHeaders, type Work } from "./commit.ts";
import { rethrowAsConflict } from "./errors.ts";
import { MAX_PARTS, MiB, partsOf } from "./plan.ts";
import { completeMultipart, createMultipart, uploadParts } from "./ranged-writer.ts";
import { READ_MEMORY, readRange } from "./read.ts";
import { abortUpload, PART_SIZE, UPLOAD_MEMORY, upload } from "./serial-writer.ts";
import type { Transfer } from "./transfer.ts";

/** What the largest object needs, and so what the objects of a batch share. */
export const MEMORY_BUDGET_MIB = (READ_MEMORY + UPLOAD_MEMORY) / MiB;

/** A small object is held as read, as sealed and as a part, beside its connections. */
export function mibNeededFor(size: number): number {
  return Math.min(Math.ceil((3 * size) / MiB) + 1, MEMORY_BUDGET_MIB);
}

export async function write(transfer: Transfer, work: Work, sealer: Sealer): Promise<void> {
  const { source, condition } = work;
  const size = sealedSize(sealer.layout, source.size);
  // `Upload` holds parts in memory, so they must not grow. It also sends a small object as one PUT, which
  // S3 would accept even if a newer upload had been encrypted and removed meanwhile.
  if (size > PART_SIZE * MAX_PARTS || (transfer.removeSource && size <= PART_SIZE)) {
    return writeStreamedParts(transfer, work, sealer);
  }
  await upload(transfer, {
    size,
    body: (signal) => sealer.seal(readRange(transfer.s3, source, { start: 0, end: source.size }, signal), WHOLE),
    headers: { ...outputHeaders(transfer, source, sealer.label), ...condition },
    beforeComplete: () => confirmSource(transfer, source.uploadId),
  }).catch(rethrowAsConflict);
}

async function writeStreamedParts(transfer: Transfer, work: Work, sealer: Sealer): Promise<void> {
  const multipart = await createMultipart(transfer, work, sealer);
  try {
    const parts = await uploadParts(transfer, multipart, sealer, partsOf(multipart.plan));
    await completeMultipart(transfer, multipart, parts);
  } catch (error) {
    await abortUpload(transfer, multipart.id);
    throw error;
  }
}
