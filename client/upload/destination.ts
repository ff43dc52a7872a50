/** Where the client writes. If the final response is lost, or the signal fires just then, it checks what S3 has. */
import { createHash } from "node:crypto";
import { crc32 } from "node:zlib";
import { ListPartsCommand, type MultipartUpload, type S3Client } from "@aws-sdk/client-s3";
import { describeError, hitsEveryRequest, wasRefused } from "../../lib/contract/aws-errors.ts";
import type { Address } from "../../lib/contract/routing.ts";
import { shellWord } from "../../lib/contract/text.ts";
import type { Committed, Completion, Destination } from "../../lib/transfer/destination.ts";
import { crc32ToBase64 } from "../../lib/transfer/framing.ts";
import { head, type StoredObject } from "../../lib/transfer/head.ts";
import { abortMultipart, invalidateMultipart, openMultipartsTo } from "../../lib/transfer/multipart.ts";
import { UnfinishedWriteError } from "../errors.ts";
import type { OutputBuckets } from "../stack/deployment.ts";

/** S3 rounds times to whole seconds. */
const ROUNDING_MS = 1000;

export const UNCONFIRMED = "may or may not have been written; check before you send it again";

/** A destination that goes on working after the caller's signal, so that it can clean up. */
interface Cleanup extends Destination, Pick<OutputBuckets, "signal" | "unconfirmedWrites" | "awsCliOptions"> {
  readonly startedAt: number;
}

export function destinationFor(buckets: OutputBuckets, s3: S3Client, { bucket, key }: Address): Destination {
  const { signal, warn, unconfirmedWrites, awsCliOptions } = buckets;
  const to = { bucket, key };
  const never = new AbortController().signal;
  const deadline = { work: never, cleanup: never };
  const cleanup = { s3, to, warn, deadline, signal, unconfirmedWrites, awsCliOptions, startedAt: Date.now() };
  return {
    s3,
    to,
    warn,
    deadline: { work: signal, cleanup: never },
    hooks: {
      commit: (sent, send) => commit(cleanup, sent, send),
      onLostCreate: (sinceMs, id) => abortOrphans(cleanup, sinceMs, id),
    },
  };
}

async function commit(cleanup: Cleanup, sent: Completion | Buffer, send: () => Promise<Committed>): Promise<Committed> {
  const { to, signal, unconfirmedWrites } = cleanup;
  signal.throwIfAborted();
  unconfirmedWrites.add(to);
  try {
    const answer = await send();
    unconfirmedWrites.delete(to);
    return answer;
  } catch (error) {
    const found = wasRefused(error) ? "not written" : await findWritten(cleanup, sent).catch(() => undefined);
    // A write that is still unconfirmed when the run ends early is reported then.
    if (!found && (signal.aborted || hitsEveryRequest(error))) throw error;
    unconfirmedWrites.delete(to);
    if (found === "not written") throw error;
    if (!found) throw new UnfinishedWriteError(`it ${UNCONFIRMED}: ${describeError(error)}`, { cause: error });
    return { ETag: found.etag, VersionId: found.version };
  }
}

/** Returns the object that was written, or undefined if that cannot be told. */
async function findWritten(
  cleanup: Cleanup,
  sent: Completion | Buffer,
): Promise<StoredObject | "not written" | undefined> {
  const { s3, to, deadline, startedAt } = cleanup;
  if (Buffer.isBuffer(sent)) {
    // If it is not there, the PUT may yet land, or the function may have removed it already.
    const there = await head(s3, to, deadline.work, { withChecksum: true });
    const isNew = there && there.modifiedMs > startedAt - ROUNDING_MS;
    return isNew && there.size === sent.length && there.crc32 === crc32ToBase64(crc32(sent)) ? there : undefined;
  }
  const wasOpen = await invalidateMultipart(cleanup, sent.UploadId);
  const there = await head(s3, to, deadline.work);
  // S3 can show the object although Complete failed. So only an older object that is still there proves that it did
  // not.
  const isOlder = there && there.modifiedMs <= startedAt - ROUNDING_MS;
  if (wasOpen && isOlder) return "not written";
  if (there?.etag !== etagOf(sent)) return undefined;
  if (wasOpen) await abortMultipart(cleanup, sent.UploadId);
  return there;
}

/** The ETag that S3 gives a multipart object: the MD5 of its parts' ETags. */
function etagOf({ MultipartUpload: { Parts = [] } = {} }: Completion): string {
  const hash = createHash("md5");
  for (const { ETag = "" } of Parts) hash.update(ETag.replaceAll('"', ""), "hex");
  return `"${hash.digest("hex")}-${Parts.length}"`;
}

/**
 * Aborts multipart uploads whose ids we never got. They would be billed, and in the inbox would block `removeSource`.
 */
async function abortOrphans(cleanup: Cleanup, sinceMs: number, id: string | undefined): Promise<void> {
  const { s3, to, deadline } = cleanup;
  const spanMs = Date.now() - sinceMs + ROUNDING_MS;
  try {
    const open = await openMultipartsTo(s3, to, deadline.work);
    const ours = open.find(({ UploadId }) => UploadId === id);
    if (!ours) return open.length > 0 ? warnOfOrphan(cleanup) : undefined;
    for (const other of open.filter((each) => each !== ours && isTwin(each, ours, spanMs))) {
      const request = new ListPartsCommand({ Bucket: to.bucket, Key: to.key, UploadId: other.UploadId });
      const { Parts = [] } = await s3.send(request, { abortSignal: deadline.work });
      if (Parts.length === 0) await abortMultipart(cleanup, other.UploadId);
    }
  } catch {
    warnOfOrphan(cleanup);
  }
}

/** Whether the same identity began this multipart upload while we were trying to. */
function isTwin(other: MultipartUpload, ours: MultipartUpload, spanMs: number): boolean {
  const earlierMs = Number(ours.Initiated) - Number(other.Initiated);
  return other.Initiator?.ID === ours.Initiator?.ID && earlierMs >= 0 && earlierMs <= spanMs;
}

function warnOfOrphan({ to: { bucket, key }, warn, awsCliOptions }: Cleanup): void {
  const command = `aws s3api list-multipart-uploads --bucket ${bucket} --prefix=${shellWord(key)}${awsCliOptions}`;
  warn(`${key}: a response was lost, so an empty multipart upload may be left open; \`${command}\` shows it`);
}
