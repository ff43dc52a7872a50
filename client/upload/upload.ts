import mime from "mime";
import { metadataFor } from "../../cli/files/attributes.ts";
import { readInput } from "../../cli/files/input.ts";
import { checkUnchanged, type LocalFile, statsOf } from "../../cli/files/tree.ts";
import type { Meter } from "../../cli/terminal/progress.ts";
import type { Bytes } from "../../lib/cipher/cipher.ts";
import { formatBytes, MiB } from "../../lib/contract/byte-count.ts";
import { MAX_KEY_BYTES, routeFor } from "../../lib/contract/routing.ts";
import type { Written } from "../../lib/transfer/destination.ts";
import { MAX_PARTS } from "../../lib/transfer/plan.ts";
import { writeSerially } from "../../lib/transfer/serial-writer.ts";
import type { Deployment } from "../stack/deployment.ts";
import { destinationFor } from "./destination.ts";

const PART_SIZE = 16 * MiB;
const IN_FLIGHT = 4 * PART_SIZE;

/** Parts of a stream cannot be sized to fit, since its length is not known. */
const MAX_STREAM_SIZE = MAX_PARTS * PART_SIZE;

export interface Uploaded extends Written {
  readonly key: string;
  readonly etag?: string;
}

/** Each byte on its way is held twice: as it was read, and in its part. */
export function memoryToUpload({ size = Infinity }: LocalFile): number {
  return 2 * Math.min(size, IN_FLIGHT);
}

export async function uploadFile(
  { uploadS3: s3, outputs, routes }: Deployment,
  file: LocalFile,
  meter: Meter,
): Promise<Uploaded> {
  const { path, key, size } = file;
  if (Buffer.byteLength(key) > MAX_KEY_BYTES) {
    throw new Error("its name is longer than S3's 1,024 bytes; shorten its path");
  }
  const stats = size === undefined ? undefined : await statsOf(file);
  const checkAtRest = stats && (() => checkUnchanged(file, stats));
  async function* body(signal: AbortSignal): Bytes {
    let read = 0;
    for await (const piece of readInput(path, signal, size)) {
      read += piece.length;
      if (size === undefined && read > MAX_STREAM_SIZE) {
        throw new Error(`a stream is limited to ${formatBytes(MAX_STREAM_SIZE)}; save it as a file`);
      }
      await checkAtRest?.();
      yield piece;
    }
    await checkAtRest?.();
  }

  const written = await writeSerially(destinationFor(s3, { bucket: outputs.InboxBucket, key }), {
    size,
    body: (signal) => meter(body(signal)),
    headers: { ContentType: mime.getType(key) ?? "application/octet-stream", Metadata: stats && metadataFor(stats) },
    partSize: PART_SIZE,
    inFlight: IN_FLIGHT,
    // After a lost answer, the SDK would send a PUT again, and that is a second upload. Complete cannot make one.
    isAlwaysMultipart: Boolean(routeFor(routes, key)?.deliverOnce),
    beforeComplete: checkAtRest,
  });
  return { key, ...written };
}
