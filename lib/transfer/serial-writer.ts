/**
 * Writes one stream, with lib-storage's `Upload` if it needs parts. It stops at the first failure and leaves nothing
 * behind.
 */

import { Readable } from "node:stream";
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  PutObjectCommand,
  type PutObjectCommandInput,
  type S3Client,
  UploadPartCommand,
} from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import type { Bytes } from "../cipher/cipher.ts";
import { gather, release } from "../cipher/streams.ts";
import type { Committed, Completion, Destination, Written } from "./destination.ts";
import { versionIn } from "./head.ts";
import { abortingOnFailure, abortMultipart, completeMultipart, createMultipart } from "./multipart.ts";
import { MAX_PARTS } from "./plan.ts";

export interface Content {
  /** Produces the bytes. The signal fires as soon as the write has failed. */
  body(signal: AbortSignal): Bytes;
  /** The body's size, if that is known. */
  readonly size?: number;
  readonly headers?: Partial<PutObjectCommandInput>;
  /** Raised if the size is known to need more than 10,000 parts. */
  readonly partSize: number;
  /** How many bytes may be in flight at once. */
  readonly inFlight: number;
  readonly isAlwaysMultipart?: boolean;
  /** Leave a multipart upload open once it has all its parts, and return what it takes to complete it. */
  readonly staysPending?: boolean;
  /** Runs just before Complete, and can stop it by throwing. */
  beforeComplete?(): Promise<void>;
}

type Parts = Partial<Completion>;

/** Whether it returns or throws, no request is left in flight. */
export async function writeSerially(destination: Destination, content: Content): Promise<Written & { etag?: string }> {
  let size = 0;
  async function* counted(signal: AbortSignal): Bytes {
    for await (const piece of content.body(signal)) {
      size += piece.length;
      yield piece;
    }
    if (size !== (content.size ?? size)) throw new Error(`expected ${content.size} bytes, but got ${size}`);
  }

  let pending: Completion | undefined;
  async function complete({ UploadId = "", MultipartUpload, IfMatch, IfNoneMatch }: Parts): Promise<Committed> {
    const completion = { UploadId, MultipartUpload, IfMatch, IfNoneMatch, MpuObjectSize: size };
    if (content.staysPending) {
      pending = completion;
      return {};
    }
    await content.beforeComplete?.();
    return completeMultipart(destination, completion);
  }

  const { to, deadline } = destination;
  const params = { ...content.headers, Bucket: to.bucket, Key: to.key, ChecksumAlgorithm: "CRC32" } as const;
  const write = { destination, content, complete };
  let answer: Committed;
  if ((content.size ?? Infinity) <= content.partSize) {
    const Body = await gather(counted(deadline.work));
    answer = await putWhole(write, { ...params, Body }, deadline.work);
    release(Body);
  } else {
    answer = await uploadStream(write, params, counted);
  }
  return { etag: answer.ETag, size, version: versionIn(answer), pending };
}

interface SerialWrite {
  readonly destination: Destination;
  readonly content: Content;
  complete(parts: Parts): Promise<Committed>;
}

/** Sends bytes that are all in memory, in one request or as one part. */
async function putWhole(
  { destination, content, complete }: SerialWrite,
  { Body, ...input }: PutObjectCommandInput,
  abortSignal: AbortSignal,
): Promise<Committed> {
  const { s3, hooks } = destination;
  if (!content.isAlwaysMultipart) {
    const send = (): Promise<Committed> => s3.send(new PutObjectCommand({ ...input, Body }), { abortSignal });
    return hooks ? hooks.commit(Body as Buffer, send) : send();
  }
  const UploadId = await createMultipart(destination, input);
  return abortingOnFailure(destination, UploadId, async () => {
    const part = new UploadPartCommand({ ...input, UploadId, PartNumber: 1, Body });
    const { ETag, ChecksumCRC32 } = await s3.send(part, { abortSignal });
    abortSignal.throwIfAborted();
    return complete({ ...input, UploadId, MultipartUpload: { Parts: [{ PartNumber: 1, ETag, ChecksumCRC32 }] } });
  });
}

async function uploadStream(
  write: SerialWrite,
  params: PutObjectCommandInput,
  bytes: Content["body"],
): Promise<Committed> {
  const { destination, content } = write;
  const stop = new AbortController();
  const signal = AbortSignal.any([destination.deadline.work, stop.signal]);
  const fail = (error: unknown): never => {
    stop.abort(error);
    throw signal.reason;
  };
  const Body = Readable.from(bytes(signal), { highWaterMark: 1 }).on("error", (error) => stop.abort(error));

  // `Upload.abort()` cancels no request. With this client they all stop, and `Upload` then cleans up by itself.
  const send = (command: object): Promise<object> => sendCommand(write, command, signal).catch(fail);
  const client = { config: destination.s3.config, send } as unknown as S3Client;
  const partSize = Math.max(content.partSize, Math.ceil((content.size ?? 0) / MAX_PARTS));
  const queueSize = Math.max(1, Math.floor(content.inFlight / partSize));
  try {
    return await new Upload({ client, params: { ...params, Body }, partSize, queueSize }).done().catch(fail);
  } finally {
    Body.destroy();
  }
}

/** Carries out a command that `Upload` sends. */
async function sendCommand(write: SerialWrite, command: object, abortSignal: AbortSignal): Promise<object> {
  const { destination } = write;
  if (command instanceof CreateMultipartUploadCommand) {
    return { UploadId: await createMultipart(destination, command.input) };
  }
  if (command instanceof CompleteMultipartUploadCommand) {
    abortSignal.throwIfAborted();
    return write.complete(command.input);
  }
  if (command instanceof AbortMultipartUploadCommand) {
    await abortMultipart(destination, command.input.UploadId);
    return {};
  }
  if (command instanceof PutObjectCommand) return putWhole(write, command.input, abortSignal);
  return destination.s3.send(command as UploadPartCommand, { abortSignal });
}
