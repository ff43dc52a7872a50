/** The steps of a multipart upload that both writers share. */
import { randomBytes } from "node:crypto";
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  type CreateMultipartUploadCommandInput,
  ListMultipartUploadsCommand,
  type MultipartUpload,
  type S3Client,
  UploadPartCommand,
} from "@aws-sdk/client-s3";
import { describeError, isNamed, wasRefused } from "../contract/aws-errors.ts";
import { decodeKey } from "../contract/messages.ts";
import { type Address, urlOf } from "../contract/routing.ts";
import type { Committed, Completion, Destination } from "./destination.ts";

/** Complete can take minutes, with long gaps between the keep-alive bytes that S3 sends. */
const COMPLETE_STALL_MS = 60_000;

type Headers<Input> = Omit<Input, "Bucket" | "Key">;

/** Returns the multipart upload's id. */
export async function createMultipart(
  { s3, to, deadline, hooks }: Destination,
  headers: Headers<CreateMultipartUploadCommandInput>,
): Promise<string> {
  const checksum = { ChecksumAlgorithm: "CRC32", ChecksumType: "FULL_OBJECT" } as const;
  const command = new CreateMultipartUploadCommand({ ...checksum, ...headers, Bucket: to.bucket, Key: to.key });
  const startedAt = Date.now();
  // Create is not aborted with the rest of the work, because without its response there is no id to abort the upload
  // by.
  const { UploadId = "", $metadata } = await s3
    .send(command, { abortSignal: deadline.cleanup })
    .catch(async (error) => {
      if (!wasRefused(error)) await hooks?.onLostCreate(startedAt);
      throw error;
    });
  if (Number($metadata.attempts) > 1) await hooks?.onLostCreate(startedAt, UploadId);
  return UploadId;
}

export function completeMultipart({ s3, to, deadline, hooks }: Destination, input: Completion): Promise<Committed> {
  const command = new CompleteMultipartUploadCommand({
    ChecksumType: "FULL_OBJECT",
    ...input,
    Bucket: to.bucket,
    Key: to.key,
  });
  const send = async (): Promise<Committed> => {
    const answer = await s3.send(command, { abortSignal: deadline.work, requestTimeout: COMPLETE_STALL_MS });
    // S3 can report an error inside a 200, and the SDK does not always see it.
    if (!answer.ETag) throw new Error(`CompleteMultipartUpload ${urlOf(to)}: S3's response has no ETag`);
    return answer;
  };
  return hooks ? hooks.commit(input, send) : send();
}

/**
 * Makes sure that a multipart upload can never be completed, by giving it another first part. Returns false if it is
 * gone. Unlike an abort, this can be repeated with the same result, so a crash loses no knowledge.
 */
export async function invalidateMultipart({ s3, to, deadline }: Destination, UploadId: string): Promise<boolean> {
  const part = { UploadId, PartNumber: 1, Body: randomBytes(16), ChecksumAlgorithm: "CRC32" } as const;
  try {
    await s3.send(new UploadPartCommand({ Bucket: to.bucket, Key: to.key, ...part }), { abortSignal: deadline.work });
    return true;
  } catch (error) {
    if (!isNamed(error, "NoSuchUpload")) throw error;
    return false;
  }
}

/** Never throws, so that the failure that led here is the one reported. */
export async function abortMultipart({ s3, to, deadline, warn }: Destination, id: string | undefined): Promise<void> {
  const command = new AbortMultipartUploadCommand({ Bucket: to.bucket, Key: to.key, UploadId: id });
  await s3.send(command, { abortSignal: deadline.cleanup }).catch((error) => {
    if (!isNamed(error, "NoSuchUpload"))
      warn(`could not abort a multipart upload, so the lifecycle rule must: ${describeError(error)}`);
  });
}

export async function abortingOnFailure<T>(destination: Destination, id: string, task: () => Promise<T>): Promise<T> {
  try {
    return await task();
  } catch (error) {
    await abortMultipart(destination, id);
    throw error;
  }
}

/** The multipart uploads to this name that anyone has begun, and not ended. */
export async function openMultipartsTo(
  s3: S3Client,
  { bucket, key }: Address,
  abortSignal: AbortSignal,
): Promise<MultipartUpload[]> {
  // One page is enough, since the name itself sorts before all others that start with it.
  const listing = new ListMultipartUploadsCommand({ Bucket: bucket, Prefix: key, EncodingType: "url" });
  const { Uploads = [], EncodingType } = await s3.send(listing, { abortSignal });
  return Uploads.filter(({ Key = "" }) => (EncodingType === "url" ? decodeKey(Key) : Key) === key);
}
