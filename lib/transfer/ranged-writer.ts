/** Writes an object as parts that are never held: each is a pinned read, streamed through the cipher to S3. */

import { Readable } from "node:stream";
import { type CompletedPart, type PutObjectCommandInput, UploadPartCommand } from "@aws-sdk/client-s3";
import pMap from "p-map";
import type { Bytes, Ranged } from "../cipher/cipher.ts";
import { rethrowAsConflict } from "../contract/aws-errors.ts";
import type { Completion, Condition, Destination, Written } from "./destination.ts";
import { frame, framedSize } from "./framing.ts";
import { type Pinned, versionIn } from "./head.ts";
import { completeMultipart, createMultipart } from "./multipart.ts";
import { outputSizeOf, PARALLEL_PARTS, type Part, type PartPlan } from "./plan.ts";
import { readRange } from "./read.ts";
import { retrying } from "./retry.ts";

/** All that any process needs in order to add to an open multipart upload, or to finish it. */
export interface Multipart {
  readonly id: string;
  readonly source: Pinned;
  readonly condition: Condition;
  readonly plan: PartPlan;
}

export async function beginMultipart(
  destination: Destination,
  headers: Partial<PutObjectCommandInput>,
  { source: { bucket, key, etag, size, digest }, condition, plan }: Omit<Multipart, "id">,
): Promise<Multipart> {
  return {
    id: await createMultipart(destination, headers),
    source: { bucket, key, etag, size, digest },
    condition,
    plan,
  };
}

/** The first part to fail for good stops the rest. Whether this returns or throws, no request is left in flight. */
export async function uploadParts(
  destination: Destination,
  { id, source }: Multipart,
  conversion: Ranged,
  parts: Part[],
): Promise<CompletedPart[]> {
  const stop = new AbortController();
  const stopped = AbortSignal.any([destination.deadline.work, stop.signal]);
  const upload = (part: Part): Promise<CompletedPart> => {
    // Encrypting a part again is safe: the read is pinned, so each nonce meets the same plaintext as before.
    const body = (signal: AbortSignal): Bytes =>
      conversion.apply(readRange(destination.s3, source, part.read, signal), part.at);
    return retrying(() => uploadPart(destination, id, part, body, stopped), stopped);
  };
  const uploaded = await pMap(parts, (part) => upload(part).catch((error) => stop.abort(error)), {
    concurrency: PARALLEL_PARTS,
  });
  stopped.throwIfAborted();
  return uploaded as CompletedPart[];
}

async function uploadPart(
  { s3, to }: Destination,
  id: string,
  { number, outputSize }: Part,
  body: (signal: AbortSignal) => Bytes,
  signal: AbortSignal,
): Promise<CompletedPart> {
  const ended = new AbortController();
  const abortSignal = AbortSignal.any([signal, ended.signal]);
  async function* frames(): Bytes {
    try {
      yield* frame(body(abortSignal), outputSize);
    } catch (error) {
      ended.abort(error);
      throw error;
    }
  }

  // Given a stream, the SDK signs the request for aws-chunked. Our frames then take that stream's place.
  const input = { Bucket: to.bucket, Key: to.key, UploadId: id, PartNumber: number, ContentLength: outputSize };
  const command = new UploadPartCommand({ ...input, ChecksumAlgorithm: "CRC32", Body: Readable.from([]) });
  command.middlewareStack.add(
    (next) => (args) => {
      const request = args.request as { headers: Record<string, string> };
      const { "transfer-encoding": _, ...signed } = request.headers;
      const headers = { ...signed, "content-length": String(framedSize(outputSize)) };
      return next({ ...args, request: { ...request, headers, body: frames() } });
    },
    { step: "deserialize", priority: "low" },
  );
  try {
    const { ETag, ChecksumCRC32 } = await s3.send(command, { abortSignal }).catch(rethrowAsConflict);
    return { PartNumber: number, ETag, ChecksumCRC32 };
  } catch (error) {
    // A failed read shows up here as a broken request, which would hide its cause.
    throw ended.signal.reason ?? error;
  } finally {
    ended.abort();
  }
}

export function completionOf({ id, source, condition, plan }: Multipart, Parts: CompletedPart[]): Completion {
  return { ...condition, UploadId: id, MultipartUpload: { Parts }, MpuObjectSize: outputSizeOf(plan, source.size) };
}

export async function completeParts(destination: Destination, completion: Completion): Promise<Written> {
  const answer = await completeMultipart(destination, completion).catch(rethrowAsConflict);
  return { size: completion.MpuObjectSize, version: versionIn(answer) };
}
