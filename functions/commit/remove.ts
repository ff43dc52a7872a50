import { AbortMultipartUploadCommand, DeleteObjectCommand } from "@aws-sdk/client-s3";
import { isLostRace } from "../../lib/contract/aws-errors.ts";
import { ConflictError } from "../../lib/contract/errors.ts";
import type { Upload } from "../../lib/provenance/upload-id.ts";
import { head } from "../../lib/transfer/head.ts";
import type { Listed } from "../../lib/transfer/list.ts";
import { openMultipartsTo } from "../../lib/transfer/multipart.ts";
import type { Observation } from "./decide.ts";
import type { Delivery } from "./delivery.ts";
import { recordFailure } from "./record.ts";

const STILL_OPEN =
  "its output is done, but the source is not removed while a multipart upload to the same name is open; finish or abort that upload";

/** The newest goes last, so that no older sibling is ever left to be taken for the newest. */
export async function removeUploads(delivery: Delivery, upload: Upload, state: Observation): Promise<void> {
  const { s3, to, receipts, route, deadline, identify } = delivery;
  if (state.slowerWrites) await callOff(delivery, state.slowerWrites, state.output?.digest);
  const cause = `replaced by ${upload.key}, which is newer and has the same output`;
  for (const sibling of state.superseded) {
    const found = receipts && (await head(s3, sibling, deadline.work));
    if (found && found.etag === sibling.etag)
      await recordFailure(receipts, { route: route.name, to }, await identify(found), cause);
    await remove(delivery, sibling);
  }
  await remove(delivery, upload);
}

/** Aborts other workers' open writes, which then start over. Throws if one of them has completed already. */
async function callOff({ s3, to, deadline }: Delivery, writes: readonly string[], digest?: string): Promise<void> {
  for (const UploadId of writes) {
    const command = new AbortMultipartUploadCommand({ Bucket: to.bucket, Key: to.key, UploadId });
    await s3.send(command, { abortSignal: deadline.work }).catch(unlessGone);
  }
  if ((await head(s3, to, deadline.work))?.digest !== digest) throw new ConflictError("the output has changed");
}

async function remove({ s3, deadline }: Delivery, { bucket, key, etag }: Listed): Promise<void> {
  // S3 might discard an upload that is open while its name is deleted.
  if ((await openMultipartsTo(s3, { bucket, key }, deadline.work)).length > 0) throw new Error(STILL_OPEN);
  const command = new DeleteObjectCommand({ Bucket: bucket, Key: key, IfMatch: etag });
  // A newer upload has an event of its own.
  await s3.send(command, { abortSignal: deadline.work }).catch(unlessGone);
}

function unlessGone(error: unknown): void {
  if (!isLostRace(error)) throw error;
}
