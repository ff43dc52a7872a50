/** Where the command writes. When an answer is lost, or Ctrl-C comes just then, it looks before it says anything. */
import { createHash } from "node:crypto";
import { crc32 } from "node:zlib";
import { ListPartsCommand, type MultipartUpload, type S3Client } from "@aws-sdk/client-s3";
import { AftermathError } from "../../cli/terminal/errors.ts";
import { interrupted, onEarlyEndSay, UNTIL_INTERRUPTED } from "../../cli/terminal/interrupt.ts";
import { awsCliOptions } from "../../cli/terminal/invocation.ts";
import { warn } from "../../cli/terminal/terminal.ts";
import { describeError, hitsEveryRequest, wasRefused } from "../../lib/contract/aws-errors.ts";
import { type Address, urlOf } from "../../lib/contract/routing.ts";
import { shellWord } from "../../lib/contract/text.ts";
import type { Committed, Completion, Destination } from "../../lib/transfer/destination.ts";
import { crc32ToBase64 } from "../../lib/transfer/framing.ts";
import { head, type StoredObject } from "../../lib/transfer/head.ts";
import { abortMultipart, openMultipartsTo, spoilMultipart } from "../../lib/transfer/multipart.ts";

/** S3 rounds times to whole seconds. */
const ROUNDING_MS = 1000;

const UNKNOWN = "may or may not have been written; look before you send it again";

const inDoubt = new Set<Address>();
onEarlyEndSay(() => [...inDoubt].map((address) => `${urlOf(address)} ${UNKNOWN}`));

export function destinationFor(s3: S3Client, { bucket, key }: Address): Destination {
  const to = { bucket, key };
  const startedAt = Date.now();
  const { cleanup } = UNTIL_INTERRUPTED;
  const aftermath = { s3, to, warn, deadline: { work: cleanup, cleanup } };
  return {
    ...aftermath,
    deadline: UNTIL_INTERRUPTED,
    witness: {
      commit: (sent, send) => commit(aftermath, sent, send, startedAt),
      onLostCreate: (sinceMs, id) => abortOrphans(aftermath, sinceMs, id),
    },
  };
}

async function commit(
  aftermath: Destination,
  sent: Completion | Buffer,
  send: () => Promise<Committed>,
  startedAt: number,
): Promise<Committed> {
  const { to } = aftermath;
  interrupted.throwIfAborted();
  inDoubt.add(to);
  try {
    const answer = await send();
    inDoubt.delete(to);
    return answer;
  } catch (error) {
    const found = wasRefused(error) ? "not written" : await findOut(aftermath, sent, startedAt).catch(() => undefined);
    // What is still in doubt when the run ends early is named then.
    if (!found && (interrupted.aborted || hitsEveryRequest(error))) throw error;
    inDoubt.delete(to);
    if (found === "not written") throw error;
    if (!found) throw new AftermathError(`it ${UNKNOWN}: ${describeError(error)}`);
    return { ETag: found.etag, VersionId: found.version };
  }
}

/** Returns the object that was written, or nothing if there is no telling. */
async function findOut(
  aftermath: Destination,
  sent: Completion | Buffer,
  startedAt: number,
): Promise<StoredObject | "not written" | undefined> {
  const { s3, to, deadline } = aftermath;
  if (Buffer.isBuffer(sent)) {
    // If it is not there, the PUT may yet land, or the function may have removed it already.
    const there = await head(s3, to, deadline.work, { withChecksum: true });
    const isNew = there && there.modifiedMs > startedAt - ROUNDING_MS;
    return isNew && there.size === sent.length && there.crc32 === crc32ToBase64(crc32(sent)) ? there : undefined;
  }
  const wasOpen = await spoilMultipart(aftermath, sent.UploadId);
  const there = await head(s3, to, deadline.work);
  // S3 can show the object although Complete failed. So only an older object that is still there proves that it did not.
  const isOlder = there && there.modifiedMs <= startedAt - ROUNDING_MS;
  if (wasOpen && isOlder) return "not written";
  if (there?.etag !== etagOf(sent)) return undefined;
  if (wasOpen) await abortMultipart(aftermath, sent.UploadId);
  return there;
}

/** S3 makes it from the ETags of the parts. */
function etagOf({ MultipartUpload: { Parts = [] } = {} }: Completion): string {
  const hash = createHash("md5");
  for (const { ETag = "" } of Parts) hash.update(ETag.replaceAll('"', ""), "hex");
  return `"${hash.digest("hex")}-${Parts.length}"`;
}

/** One that stayed open would be billed, and in the inbox it would hold up `removeSource`. */
async function abortOrphans(aftermath: Destination, sinceMs: number, id: string | undefined): Promise<void> {
  const { s3, to, deadline } = aftermath;
  const spanMs = Date.now() - sinceMs + ROUNDING_MS;
  try {
    const open = await openMultipartsTo(s3, to, deadline.work);
    const ours = open.find(({ UploadId }) => UploadId === id);
    if (!ours) return open.length > 0 ? warnOfOrphan(to) : undefined;
    for (const other of open.filter((each) => each !== ours && isTwin(each, ours, spanMs))) {
      const request = new ListPartsCommand({ Bucket: to.bucket, Key: to.key, UploadId: other.UploadId });
      const { Parts = [] } = await s3.send(request, { abortSignal: deadline.work });
      if (Parts.length === 0) await abortMultipart(aftermath, other.UploadId);
    }
  } catch {
    warnOfOrphan(to);
  }
}

/** The same identity began it, while we were trying. */
function isTwin(other: MultipartUpload, ours: MultipartUpload, spanMs: number): boolean {
  const earlierMs = Number(ours.Initiated) - Number(other.Initiated);
  return other.Initiator?.ID === ours.Initiator?.ID && earlierMs >= 0 && earlierMs <= spanMs;
}

function warnOfOrphan({ bucket, key }: Address): void {
  const command = `aws s3api list-multipart-uploads --bucket ${bucket} --prefix=${shellWord(key)}${awsCliOptions()}`;
  warn(`${key}: an answer was lost, so an empty multipart upload may be left open; \`${command}\` shows it`);
}
