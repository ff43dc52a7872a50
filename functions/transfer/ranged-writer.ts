/** A multipart upload whose parts are streamed, so that they can be of any size and come from any process. */
import { Readable } from "node:stream";
import {
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  paginateListParts,
  UploadPartCommand,
} from "@aws-sdk/client-s3";
import { type Sealer, sealedSize } from "../cipher/cipher.ts";
import { inLargePieces } from "../cipher/pieces.ts";
import { type Condition, confirmSource, outputHeaders, type Work } from "./commit.ts";
import { rethrowAsConflict } from "./errors.ts";
import { type Part, type Plan, partsOf, planParts } from "./plan.ts";
import { type Pinned, readRange } from "./read.ts";
import { retryStream } from "./retry.ts";
import { COMPLETE_STALL_MS, FULL_OBJECT_CRC32 } from "./serial-writer.ts";
import type { Transfer } from "./transfer.ts";

/** Each piece becomes a chunk on the wire, and S3 refuses any but the last that is under 8 KiB. */
const MIN_PIECE_SIZE = 64 * 1024;

/** An open upload. It travels in Step Functions state, so it holds nothing secret. */
export interface Multipart {
  readonly id: string;
  readonly source: Pinned & { readonly uploadId: string };
  readonly condition: Condition;
  readonly plan: Plan;
}

export async function createMultipart(transfer: Transfer, work: Work, sealer: Sealer): Promise<Multipart> {
  const { bucket, key, etag, size, uploadId } = work.source;
  const plan = planParts(size, sealer.layout);
  const headers = outputHeaders(transfer, work.source, sealer.label);
  // Not cut short with the rest of the work: without the answer, there is no id to abort the upload by.
  const { UploadId } = await transfer.s3.send(new CreateMultipartUploadCommand({ ...headers, ...FULL_OBJECT_CRC32 }), {
    abortSignal: transfer.deadline.cleanup,
  });
  return { id: UploadId as string, source: { bucket, key, etag, size, uploadId }, condition: work.condition, plan };
}

export async function uploadParts(
  transfer: Transfer,
  multipart: Multipart,
  sealer: Sealer,
  parts: Part[],
): Promise<CompletedPart[]> {
  const uploaded: CompletedPart[] = [];
  for (const part of parts) {
    // Sealing a part again is safe: the read is pinned, so each nonce meets the same plaintext as before.
    uploaded.push(await retryStream(() => uploadPart(transfer, multipart, sealer, part), transfer.deadline.work));
  }
  return uploaded;
}

async function uploadPart(
  transfer: Transfer,
  multipart: Multipart,
  sealer: Sealer,
  part: Part,
): Promise<CompletedPart> {
  const { s3, deadline } = transfer;
  const { source } = multipart;
  const stop = new AbortController();
  const abortSignal = AbortSignal.any([deadline.work, stop.signal]);
  const plaintext = readRange(s3, source, part, abortSignal);
  const ciphertext = sealer.seal(plaintext, { offset: part.start, reachesEnd: part.end === source.size });
  const body = Readable.from(inLargePieces(ciphertext, MIN_PIECE_SIZE)).on("error", (error) => stop.abort(error));
  try {
    const command = new UploadPartCommand({
      ...address(transfer, multipart.id),
      PartNumber: part.number,
      ContentLength: part.sealedSize,
      ChecksumAlgorithm: "CRC32",
      Body: body,
    });
    const { ETag, ChecksumCRC32 } = await s3.send(command, { abortSignal }).catch(rethrowAsConflict);
    return { PartNumber: part.number, ETag, ChecksumCRC32 };
  } catch (error) {
    // A failed read surfaces here as a broken request, which would hide its cause.
    throw body.errored ?? error;
  } finally {
    stop.abort();
    body.destroy();
    await plaintext.return();
  }
}

/** Asks S3 for the parts that other processes uploaded, and checks them against the plan. */
export async function listParts(transfer: Transfer, { id, plan }: Multipart): Promise<CompletedPart[]> {
  const { s3: client, deadline } = transfer;
  const planned = partsOf(plan);
  const found: CompletedPart[] = [];
  try {
    for await (const page of paginateListParts({ client }, address(transfer, id), { abortSignal: deadline.work })) {
      for (const { PartNumber, ETag, ChecksumCRC32, Size } of page.Parts ?? []) {
        const expected = planned[found.length];
        if (PartNumber !== expected?.number || Size !== expected?.sealedSize) {
          throw new Error(`part ${found.length + 1} is missing or of the wrong size`);
        }
        found.push({ PartNumber, ETag, ChecksumCRC32 });
      }
    }
  } catch (error) {
    rethrowAsConflict(error);
  }
  if (found.length < planned.length) throw new Error(`S3 holds ${found.length} of ${planned.length} parts`);
  return found;
}

export async function completeMultipart(
  transfer: Transfer,
  { id, source, condition, plan }: Multipart,
  parts: CompletedPart[],
): Promise<void> {
  await confirmSource(transfer, source.uploadId);
  const command = new CompleteMultipartUploadCommand({
    ...address(transfer, id),
    ...condition,
    ChecksumType: "FULL_OBJECT",
    MpuObjectSize: sealedSize(plan.layout, plan.size),
    MultipartUpload: { Parts: parts },
  });
  const options = { abortSignal: transfer.deadline.work, requestTimeout: COMPLETE_STALL_MS };
  await transfer.s3.send(command, options).catch(rethrowAsConflict);
}

function address({ to }: Transfer, id: string): { Bucket: string; Key: string; UploadId: string } {
  return { Bucket: to.bucket, Key: to.key, UploadId: id };
}
