import mime from "mime";
import type { Bytes } from "../../lib/cipher/cipher.ts";
import { formatBytes, MiB } from "../../lib/contract/byte-count.ts";
import { MAX_KEY_BYTES, routeFor } from "../../lib/contract/routing.ts";
import { OPAQUE } from "../../lib/transfer/destination.ts";
import type { Metadata } from "../../lib/transfer/head.ts";
import { MAX_PARTS } from "../../lib/transfer/plan.ts";
import { type Content, writeSerially } from "../../lib/transfer/serial-writer.ts";
import { UsageError } from "../errors.ts";
import type { Deployment } from "../stack/deployment.ts";
import { destinationFor } from "./destination.ts";

const PART_SIZE = 16 * MiB;
const IN_FLIGHT = 4 * PART_SIZE;

/** A stream's length is unknown, so its part size is fixed, and 10,000 parts are its limit. */
const MAX_STREAM_SIZE = MAX_PARTS * PART_SIZE;

export interface NewUpload extends Pick<Content, "body" | "size" | "beforeComplete"> {
  readonly key: string;
  /** By default, the one that the name's extension stands for. */
  readonly contentType?: string;
  readonly metadata?: Metadata;
}

/** S3's response does not give an upload's time, so that is known only to lie between `fromMs` and `untilMs`. */
export interface Uploaded {
  readonly key: string;
  readonly size: number;
  readonly etag?: string;
  readonly version?: string;
  readonly fromMs: number;
  readonly untilMs: number;
}

/** Each byte in flight is held twice: as it was read, and in its part. */
export function memoryToUpload({ size = Infinity }: { readonly size?: number }): number {
  return 2 * Math.min(size, IN_FLIGHT);
}

export async function upload(deployment: Deployment, given: NewUpload): Promise<Uploaded> {
  const { uploadS3, outputs, routes, connection } = deployment;
  const { key, size, body, beforeComplete, metadata, contentType = mime.getType(key) ?? OPAQUE } = given;
  if (Buffer.byteLength(key) > MAX_KEY_BYTES)
    throw new Error("its name is longer than S3's 1,024 bytes; shorten its path");
  const startedAt = Date.now();
  const written = await writeSerially(destinationFor(deployment, uploadS3, { bucket: outputs.InboxBucket, key }), {
    size,
    body: size === undefined ? (signal) => withinStreamLimit(body(signal)) : body,
    headers: { ContentType: contentType, Metadata: metadata },
    partSize: PART_SIZE,
    inFlight: IN_FLIGHT,
    // After a lost response the SDK would repeat a PUT, which makes a second upload. A repeated Complete does not.
    isAlwaysMultipart: routeFor(routes, key)?.deliverOnce,
    beforeComplete,
  });
  const { traffic } = connection;
  // Our idea of AWS's clock can be a second early, and S3 rounds an object's time up.
  const times = { fromMs: traffic.awsTime(startedAt), untilMs: traffic.awsTime(Date.now()) + 2000 };
  return { key, size: written.size, etag: written.etag, version: written.version, ...times };
}

async function* withinStreamLimit(source: Bytes): Bytes {
  let size = 0;
  for await (const piece of source) {
    size += piece.length;
    if (size > MAX_STREAM_SIZE)
      throw new UsageError(`a stream of unknown size is limited to ${formatBytes(MAX_STREAM_SIZE)}`);
    yield piece;
  }
}
