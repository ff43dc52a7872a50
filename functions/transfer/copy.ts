/** Has S3 copy an object's bytes into a multipart upload, so that they never cross the network. */
import { type CompletedPart, UploadPartCopyCommand } from "@aws-sdk/client-s3";
import pMap from "p-map";
import { rethrowAsConflict } from "../contract/aws-errors.ts";
import { MiB } from "../contract/byte-count.ts";
import type { Destination } from "./destination.ts";
import type { Pinned } from "./head.ts";
import { MAX_PARTS, PARALLEL_PARTS } from "./plan.ts";

const PART_SIZE = 256 * MiB;

/** S3 can be silent for this long while it copies a part. */
const STALL_MS = 300_000;

/** Copies from the byte `start` to the end, as the parts from `firstNumber` on. */
export function copyParts(
  { s3, to, deadline }: Destination,
  UploadId: string,
  source: Pinned,
  { start, firstNumber } = { start: 0, firstNumber: 1 },
): Promise<CompletedPart[]> {
  const partSize = Math.max(PART_SIZE, Math.ceil((source.size - start) / (MAX_PARTS - firstNumber + 1)));
  const length = Math.max(1, Math.ceil((source.size - start) / partSize));
  const path = [source.bucket, ...source.key.split("/")].map(encodeURIComponent).join("/");
  const copy = async (_: unknown, index: number): Promise<CompletedPart> => {
    const [from, PartNumber] = [start + index * partSize, firstNumber + index];
    const command = new UploadPartCopyCommand({
      Bucket: to.bucket,
      Key: to.key,
      UploadId,
      PartNumber,
      CopySource: source.versionId ? `${path}?versionId=${encodeURIComponent(source.versionId)}` : path,
      CopySourceIfMatch: source.etag,
      // S3 takes no range of a small object.
      CopySourceRange:
        start === 0 && length === 1 ? undefined : `bytes=${from}-${Math.min(from + partSize, source.size) - 1}`,
    });
    const options = { abortSignal: deadline.work, requestTimeout: STALL_MS };
    const { CopyPartResult } = await s3.send(command, options).catch(rethrowAsConflict);
    return { PartNumber, ETag: CopyPartResult?.ETag, ChecksumCRC32: CopyPartResult?.ChecksumCRC32 };
  };
  return pMap(Array.from({ length }), copy, { concurrency: PARALLEL_PARTS });
}
