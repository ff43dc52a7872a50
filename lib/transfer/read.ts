import { on } from "node:events";
import { finished, type Readable } from "node:stream";
import { GetObjectCommand, type S3Client } from "@aws-sdk/client-s3";
import type { Peek } from "../cipher/cipher.ts";
import type { Range } from "../cipher/layout.ts";
import { gather } from "../cipher/streams.ts";
import { httpStatus, isDenied, isPermanent, rethrowAsConflict } from "../contract/aws-errors.ts";
import { MiB } from "../contract/byte-count.ts";
import { ConflictError } from "../contract/errors.ts";
import type { Address } from "../contract/routing.ts";
import { describeObject, head, type Pinned, type StoredObject } from "./head.ts";
import { backOff } from "./retry.ts";

/** The largest object that is fetched before we know that it will be needed. */
export const MAX_PREFETCH_SIZE = MiB;

/** The connection pauses when this many pieces are waiting to be taken. */
const MAX_WAITING_PIECES = 4;

/**
 * Yields exactly the bytes of a range as they arrive, or throws. When the connection drops, stalls or ends
 * early, it resumes from the byte reached.
 */
export async function* readRange(
  s3: S3Client,
  object: Pinned,
  { start, end }: Range,
  signal: AbortSignal,
): AsyncGenerator<Buffer, void> {
  if (object.content) return yield Buffer.from(object.content.subarray(start, end));
  for (let at = start, failures = 0; ; ) {
    let body: Readable | undefined;
    try {
      body = await requestPinned(s3, object, { start: at, end }, signal);
      // Iterating over the body itself would copy its pieces, and lose the buffered ones when the connection drops.
      const pieces = on(body, "data", { close: ["end", "close"], highWaterMark: MAX_WAITING_PIECES, signal });
      for await (const [piece] of pieces as AsyncIterable<[Buffer]>) {
        at += piece.length;
        if (at > end) throw new Error(`S3 sent more of ${object.key} than was asked for`);
        failures = -1;
        yield piece;
      }
      if (at === end) return;
      throw new Error(`the download of ${object.key} ended ${end - at} bytes early`);
    } catch (error) {
      if (at > end) throw error;
      if (at === end && body) return;
      await backOff(error, ++failures, signal);
    } finally {
      if (body) destroyBody(body);
    }
  }
}

export function readWhole(s3: S3Client, object: Pinned, signal: AbortSignal): AsyncGenerator<Buffer, void> {
  return readRange(s3, object, { start: 0, end: object.size }, signal);
}

/** Reads an object's start on demand, and no byte of it twice. */
export function peekAt(s3: S3Client, object: Pinned, signal: AbortSignal): Peek {
  let known = Buffer.alloc(0);
  return async (length) => {
    const missing = { start: known.length, end: Math.min(length, object.size) };
    if (missing.start < missing.end) {
      known = Buffer.concat([known, await gather(readRange(s3, object, missing, signal))]);
    }
    return known.subarray(0, length);
  };
}

/** Gets a small object's headers and bytes in one request. Returns undefined if it is gone, large or hard to get. */
export async function prefetch(
  s3: S3Client,
  address: Address,
  abortSignal: AbortSignal,
  { withChecksum = false } = {},
): Promise<StoredObject | undefined> {
  const { bucket: Bucket, key: Key, versionId: VersionId } = address;
  const command = new GetObjectCommand({ Bucket, Key, VersionId, ChecksumMode: withChecksum ? "ENABLED" : undefined });
  try {
    const { Body, ...headers } = await s3.send(command, { abortSignal });
    if ((headers.ContentLength ?? Infinity) > MAX_PREFETCH_SIZE) return void destroyBody(Body as Readable);
    const content = await contentOf(Body as Readable);
    if (content.length !== headers.ContentLength) return undefined;
    return { ...describeObject(address, headers), isChecksumKnown: withChecksum, content };
  } catch (error) {
    if (isPermanent(error) && httpStatus(error) !== 404) throw error;
    return undefined;
  }
}

/** As `head`, but an object that is likely to be small comes with its bytes, if they can be had. */
export async function headOrFetch(
  s3: S3Client,
  address: Address,
  likelySize: number | undefined,
  signal: AbortSignal,
  options?: { readonly withChecksum?: boolean },
): Promise<StoredObject | undefined> {
  const isSmall = likelySize !== undefined && likelySize <= MAX_PREFETCH_SIZE;
  const fetched = isSmall ? await prefetch(s3, address, signal, options).catch(() => undefined) : undefined;
  return fetched ?? head(s3, address, signal, options);
}

/** `stream/consumers` goes by way of a Blob, which takes several times as long. */
function contentOf(body: Readable): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const pieces: Buffer[] = [];
    body.on("data", (piece: Buffer) => pieces.push(piece));
    finished(body, (error) => (error ? reject(error) : resolve(Buffer.concat(pieces))));
  });
}

async function requestPinned(s3: S3Client, object: Pinned, range: Range, signal: AbortSignal): Promise<Readable> {
  try {
    return await request(s3, object, range, signal);
  } catch (conflict) {
    if (!(conflict instanceof ConflictError) || !object.keptVersion) throw conflict;
    // Naming a version takes another permission, so it is done only now.
    return request(s3, { ...object, versionId: object.keptVersion }, range, signal).catch((error) => {
      throw isDenied(error) ? conflict : error;
    });
  }
}

async function request(s3: S3Client, object: Pinned, range: Range, abortSignal: AbortSignal): Promise<Readable> {
  // S3 refuses every range of an empty object.
  const span = object.size === 0 ? undefined : `${range.start}-${range.end - 1}`;
  const command = new GetObjectCommand({
    Bucket: object.bucket,
    Key: object.key,
    VersionId: object.versionId,
    IfMatch: object.etag,
    Range: span && `bytes=${span}`,
  });
  const { Body, ContentRange, ETag } = await s3.send(command, { abortSignal }).catch(rethrowAsConflict);
  const body = Body as Readable;
  if (body.destroyed) throw new Error(`the download of ${object.key} was cut off`);
  if (ETag === object.etag && ContentRange === (span && `bytes ${span}/${object.size}`)) return body;
  destroyBody(body);
  throw new Error(`asked for bytes ${span} of ${object.key}, but got other bytes (${ContentRange})`);
}

/** An unread body would keep its connection for ever. */
export function destroyBody(body: Readable): void {
  body.on("error", () => {}).destroy();
}
