/** lib-storage's `Upload`, made to stop at the first failure and to leave nothing behind. */
import { Readable } from "node:stream";
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  type PutObjectCommandInput,
  type S3Client,
  UploadPartCommand,
} from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import type { Bytes } from "../cipher/cipher.ts";
import { describeError, isNamed } from "./errors.ts";
import { PartTracker } from "./part-tracker.ts";
import { MAX_PARTS, MiB } from "./plan.ts";
import type { Destination } from "./transfer.ts";

export const PART_SIZE = 16 * MiB;
const PARALLEL_PARTS = 6;

/** The most that one upload holds, unless it is too large for parts of the usual size. */
export const UPLOAD_MEMORY = PART_SIZE * (PARALLEL_PARTS + 1);

/** Complete can take minutes, with long gaps between the signs of life that S3 sends. */
export const COMPLETE_STALL_MS = 60_000;

export const FULL_OBJECT_CRC32 = { ChecksumAlgorithm: "CRC32", ChecksumType: "FULL_OBJECT" } as const;

export interface Content {
  readonly size: number;
  /** Makes the bytes. The signal fires as soon as the upload has failed. */
  body(signal: AbortSignal): Bytes;
  readonly headers?: Partial<PutObjectCommandInput>;
  /** The last chance to call off a multipart upload, by throwing. */
  beforeComplete?(): Promise<void>;
}

/** Returns the new object's ETag. Whether it returns or throws, no request is left in flight. */
export async function upload(destination: Destination, content: Content): Promise<string | undefined> {
  const { to, deadline } = destination;
  const stop = new AbortController();
  const signal = AbortSignal.any([deadline.work, stop.signal]);
  const partSize = Math.max(PART_SIZE, Math.ceil(content.size / MAX_PARTS));
  const tracker = new PartTracker(partSize);
  const body = Readable.from(tracker.track(content.body(signal))).on("error", (error) => stop.abort(error));
  const bodyClosed = new Promise((resolve) => body.on("close", resolve));
  try {
    const { ETag } = await new Upload({
      client: supervisedClient(destination, content, tracker, signal, stop),
      partSize,
      queueSize: Math.ceil((PARALLEL_PARTS * PART_SIZE) / partSize),
      params: {
        ...content.headers,
        ...FULL_OBJECT_CRC32,
        Bucket: to.bucket,
        Key: to.key,
        ContentLength: content.size,
        MpuObjectSize: content.size,
        Body: body,
      },
    }).done();
    return ETag;
  } catch (error) {
    stop.abort(error);
    throw signal.reason;
  } finally {
    body.destroy();
    await bodyClosed;
    tracker.releaseAll();
  }
}

/** Never throws, so that the failure that led here is the one reported. */
export async function abortUpload({ s3, to, deadline, warn }: Destination, id: string | undefined): Promise<void> {
  const command = new AbortMultipartUploadCommand({ Bucket: to.bucket, Key: to.key, UploadId: id });
  await s3.send(command, { abortSignal: deadline.cleanup }).catch((error) => {
    if (!isNamed(error, "NoSuchUpload")) warn(`left an upload to the lifecycle rule: ${describeError(error)}`);
  });
}

/**
 * `Upload.abort()` cancels no request and cleans up in the background. So `Upload` gets a client whose requests
 * all stop at the first failure or the deadline; it then aborts the upload itself before `done()` rejects.
 */
function supervisedClient(
  destination: Destination,
  content: Content,
  tracker: PartTracker,
  abortSignal: AbortSignal,
  stop: AbortController,
): S3Client {
  const { s3, deadline } = destination;
  const dispatch = async (command: Parameters<S3Client["send"]>[0]): Promise<unknown> => {
    if (command instanceof AbortMultipartUploadCommand) return abortUpload(destination, command.input.UploadId);
    // Without the answer to Create, there is no id to abort the upload by.
    if (command instanceof CreateMultipartUploadCommand) return s3.send(command, { abortSignal: deadline.cleanup });
    if (command instanceof UploadPartCommand) {
      return tracker.sending(command.input, () => s3.send(command, { abortSignal }));
    }
    if (!(command instanceof CompleteMultipartUploadCommand)) return s3.send(command, { abortSignal });
    await content.beforeComplete?.();
    return s3.send(command, { abortSignal, requestTimeout: COMPLETE_STALL_MS });
  };
  const send: typeof dispatch = (command) =>
    dispatch(command).catch((error) => {
      stop.abort(error);
      throw error;
    });
  return Object.assign(Object.create(s3), { send });
}
