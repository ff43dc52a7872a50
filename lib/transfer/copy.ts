/** Writes an object by having S3 copy another's bytes, so that they never cross the network. */

import {
  type CompletedPart,
  type PutObjectCommandInput,
  UploadPartCommand,
  UploadPartCopyCommand,
} from "@aws-sdk/client-s3";
import pMap from "p-map";
import { isChecksumMissing, rethrowAsConflict } from "../contract/aws-errors.ts";
import { MiB } from "../contract/byte-count.ts";
import { urlOf } from "../contract/routing.ts";
import type { Destination, Written } from "./destination.ts";
import { type Pinned, versionIn } from "./head.ts";
import { abortingOnFailure, completeMultipart, createMultipart } from "./multipart.ts";
import { MAX_PARTS, PARALLEL_PARTS } from "./plan.ts";

const PART_SIZE = 256 * MiB;

/** S3 can be silent for this long while it copies a part. */
const STALL_MS = 300_000;

export interface Copy {
  readonly source: Pinned;
  /** The new object's headers, including the write's condition. */
  readonly headers: Partial<PutObjectCommandInput>;
  /** Takes the place of the source's first `replaces` bytes. If more follow, it must have 5 MiB. */
  readonly start?: { readonly bytes: Buffer; readonly replaces: number };
  /** Runs just before Complete, and can stop it by throwing. */
  beforeComplete?(): Promise<void>;
}

export async function writeByCopy(destination: Destination, copy: Copy): Promise<Written> {
  try {
    return await attempt(destination, copy, {});
  } catch (error) {
    if (!isChecksumMissing(error)) throw error;
    destination.warn(`${destination.to.key} will have no CRC32, since this store makes none for a copy`);
    return attempt(destination, copy, { ChecksumAlgorithm: undefined, ChecksumType: undefined });
  }
}

async function attempt(destination: Destination, copy: Copy, checksum: object): Promise<Written> {
  const { s3, to, deadline } = destination;
  const { source, start, beforeComplete } = copy;
  const { IfMatch, IfNoneMatch, ...headers } = copy.headers;
  const UploadId = await createMultipart(destination, { ...headers, ...checksum });
  return abortingOnFailure(destination, UploadId, async () => {
    const Parts: CompletedPart[] = [];
    if (start) {
      const first = {
        Bucket: to.bucket,
        Key: to.key,
        UploadId,
        PartNumber: 1,
        Body: start.bytes,
        ChecksumAlgorithm: "CRC32" as const,
      };
      const { ETag, ChecksumCRC32 } = await s3.send(new UploadPartCommand(first), { abortSignal: deadline.work });
      Parts.push({ PartNumber: 1, ETag, ChecksumCRC32: "ChecksumType" in checksum ? undefined : ChecksumCRC32 });
    }
    const from = start?.replaces ?? 0;
    if (!start || from < source.size)
      Parts.push(...(await copyParts(destination, UploadId, source, from, Parts.length + 1)));
    await beforeComplete?.();
    const size = (start?.bytes.length ?? 0) + source.size - from;
    const input = { ...checksum, IfMatch, IfNoneMatch, UploadId, MultipartUpload: { Parts }, MpuObjectSize: size };
    return { size, version: versionIn(await completeMultipart(destination, input).catch(rethrowAsConflict)) };
  });
}

/** Copies from the byte `start` to the end, as the parts from `firstNumber` on. */
function copyParts(
  { s3, to, deadline }: Destination,
  UploadId: string,
  source: Pinned,
  start: number,
  firstNumber: number,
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
    if (!CopyPartResult?.ETag) throw new Error(`UploadPartCopy ${urlOf(to)}: S3's response has no ETag`);
    return { PartNumber, ETag: CopyPartResult.ETag, ChecksumCRC32: CopyPartResult.ChecksumCRC32 };
  };
  return pMap(Array.from({ length }), copy, { concurrency: PARALLEL_PARTS });
}
