/** Uploading local files, and waiting for their outputs. */
import type { Meter } from "../../client/caller.ts";
import type { Deployment } from "../../client/stack/deployment.ts";
import type { Arrival, UploadWatch } from "../../client/upload/arrival.ts";
import { memoryToUpload, type Uploaded, upload } from "../../client/upload/upload.ts";
import type { Waiter } from "../../client/upload/waiting.ts";
import { each } from "../../client/walk/each.ts";
import type { Bytes } from "../../lib/cipher/cipher.ts";
import { countOf } from "../../lib/contract/text.ts";
import { reportFailures } from "../terminal/outcomes.ts";
import { withClock, withObjectCount } from "../terminal/progress.ts";
import type { Summary } from "../terminal/summary.ts";
import { say } from "../terminal/terminal.ts";
import { metadataFor } from "./attributes.ts";
import { readInput } from "./input.ts";
import { checkUnchanged, type LocalFile, statsOf, totalSize } from "./tree.ts";

export function uploadFiles(
  deployment: Deployment,
  files: Iterable<LocalFile>,
  summary: Summary,
  onUploaded: (uploaded: Uploaded) => void,
): Promise<void> {
  async function uploadAll({ meter }: { readonly meter: Meter }): Promise<void> {
    // Each file is reported as soon as it is stored, since Ctrl-C may come before the earlier files finish.
    const work = async (file: LocalFile): Promise<void> => onUploaded(await uploadFile(deployment, file, meter));
    return reportFailures(each(deployment, files, { memoryFor: memoryToUpload, work }), summary);
  }
  return withObjectCount("uploading", uploadAll, totalSize(files));
}

async function uploadFile(deployment: Deployment, file: LocalFile, meter: Meter): Promise<Uploaded> {
  const { path, key } = file;
  // The file may have been edited since it was listed.
  const stats = file.size === undefined ? undefined : await statsOf(file);
  const size = stats && Number(stats.size);
  const checkAtRest = stats && (() => checkUnchanged(file, stats));
  async function* read(signal: AbortSignal): Bytes {
    for await (const piece of readInput(path, signal, size)) {
      await checkAtRest?.();
      yield piece;
    }
    await checkAtRest?.();
  }
  const metadata = stats && metadataFor(stats);
  return upload(deployment, {
    key,
    size,
    metadata,
    body: (signal) => meter(read(signal)),
    beforeComplete: checkAtRest,
  });
}

export function waitForAll(
  waiter: Waiter,
  watches: readonly UploadWatch[],
  timeoutSeconds: number | undefined,
  onArrival: (watch: UploadWatch, arrival: Arrival) => void,
): Promise<void> {
  let pending = watches.length;
  async function wait(): Promise<void> {
    for await (const progress of waiter(watches, timeoutSeconds)) {
      if (progress.kind === "hint") {
        progress.lines.forEach(say);
      } else {
        pending--;
        onArrival(progress.watch, progress.arrival);
      }
    }
  }
  return withClock(() => `waiting for ${countOf(pending, "output")}`, wait);
}
