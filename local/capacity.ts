import { totalmem } from "node:os";
import { formatBytes } from "../lib/contract/byte-count.ts";

/** With its overhead, this still fits the 2 GiB that Node hashes in one go. */
const MAX_OBJECT_BYTES = 2_000_000_000;

/** An upload is held again as its output, and both once more while their parts are joined. */
const MAX_INBOX_BYTES = Math.min(totalmem(), process.constrainedMemory() || Infinity) / 5;

/** Says why the local pipeline cannot take an object, if it cannot. */
export function whyTooLarge(objectBytes: number, inboxBytes: number): string | undefined {
  if (objectBytes > MAX_OBJECT_BYTES) return takesAtMost(`${formatBytes(MAX_OBJECT_BYTES)} in one object`);
  if (inboxBytes > MAX_INBOX_BYTES) return takesAtMost(`${formatBytes(MAX_INBOX_BYTES)} in all on this machine`);
  return undefined;
}

function takesAtMost(limit: string): string {
  return `the local pipeline keeps objects in memory and takes at most ${limit}; use \`bucket-cipher encrypt\` or a deployed stack`;
}

export function refuseWhatWillNotFit(files: Iterable<{ readonly path: string; readonly size?: number }>): void {
  let total = 0;
  for (const { path, size = 0 } of files) {
    total += size;
    const reason = whyTooLarge(size, total);
    if (reason) throw new Error(`${path}: ${reason}`);
  }
}
