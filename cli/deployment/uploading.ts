import { setTimeout as sleep } from "node:timers/promises";
import pMap from "p-map";
import type { Bytes } from "../../functions/cipher/cipher.ts";
import { outputKeyOf } from "../../functions/contract/routing.ts";
import { head, isOutputOf } from "../../functions/transfer/head.ts";
import { FIELD } from "../../functions/transfer/metadata.ts";
import { upload } from "../../functions/transfer/serial-writer.ts";
import { forEachObject, PARALLEL_OBJECTS } from "../commands/each.ts";
import { readInput } from "../files/input.ts";
import { type LocalFile, totalSize } from "../files/walk.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { type Meter, warn, withProgress } from "../terminal/terminal.ts";
import { readDeadLetters } from "./dead-letters.ts";
import type { Deployment } from "./deployment.ts";

const FIRST_POLL_MS = 50;
const MAX_POLL_MS = 3000;

interface Uploaded {
  readonly key: string;
  readonly etag?: string;
}

/** `failure` is absent if the output is there. */
export type Arrival = { readonly key: string; readonly failure?: string };

export async function uploadFiles(
  deployment: Deployment,
  files: readonly LocalFile[],
  onUploaded?: (file: LocalFile) => void,
): Promise<Uploaded[]> {
  const uploads: Uploaded[] = [];
  await withProgress("uploading", totalSize(files), (meter) =>
    forEachObject(files, async (file) => {
      uploads.push(await uploadFile(deployment, file, meter));
      onUploaded?.(file);
    }),
  );
  return uploads;
}

async function uploadFile({ uploadS3: s3, outputs }: Deployment, file: LocalFile, meter: Meter): Promise<Uploaded> {
  const to = { bucket: outputs.InboxBucket, key: file.key };
  const deadline = { work: interrupted, cleanup: new AbortController().signal };
  const etag = await upload({ s3, to, deadline, warn }, { size: file.size, body: () => meter(readUnchanged(file)) });
  return { key: file.key, etag };
}

async function* readUnchanged({ path, size }: LocalFile): Bytes {
  let read = 0;
  for await (const piece of readInput(path)) {
    read += piece.length;
    if (read > size) break;
    yield piece;
  }
  if (read !== size) throw new Error(`${path} changed while it was being read; try again when it is at rest`);
}

/**
 * Call this before uploading, so that older failures of the same keys are not taken for new ones.
 * The function that it returns yields each upload as it gets its output or fails.
 */
export async function prepareToWait(deployment: Deployment): Promise<(uploads: Uploaded[]) => AsyncIterable<Arrival>> {
  const older = new Set((await readDeadLetters(deployment)).map(({ id }) => id));
  return async function* (uploads) {
    for (let pending = uploads, delay = FIRST_POLL_MS; pending.length > 0; delay = Math.min(delay * 1.5, MAX_POLL_MS)) {
      await sleep(delay, undefined, { signal: interrupted });
      const letters = (await readDeadLetters(deployment)).filter(({ id }) => !older.has(id));
      const check = async (upload: Uploaded): Promise<Arrival | undefined> => {
        const failure = letters.find(({ keys }) => keys.includes(upload.key))?.cause;
        return (await arrivalOf(deployment, upload)) ?? (failure ? { key: upload.key, failure } : undefined);
      };
      const arrivals = await pMap(pending, check, { concurrency: PARALLEL_OBJECTS });
      yield* arrivals.filter((arrival) => arrival !== undefined);
      pending = pending.filter((_, index) => !arrivals[index]);
    }
  };
}

async function arrivalOf({ s3, outputs, routing }: Deployment, { key, etag }: Uploaded): Promise<Arrival | undefined> {
  const source = await head(s3, { bucket: outputs.InboxBucket, key }, interrupted);
  const output = await head(s3, { bucket: outputs.OutputBucket, key: outputKeyOf(routing, key) }, interrupted);
  if (source) return isOutputOf(source, output) ? { key } : undefined;
  // The stack may remove a source once it is encrypted.
  if (`"${output?.metadata[FIELD.etag]}"` === etag) return { key };
  return { key, failure: "deleted from the inbox before it was encrypted" };
}
