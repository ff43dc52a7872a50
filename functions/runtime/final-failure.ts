/** The receipt of an upload that is about to become a dead letter. */
import type { Delivery, Upload } from "../commit/delivery.ts";
import { unlessDamaged } from "../commit/observe.ts";
import { type FailedUpload, recordFailure } from "../commit/record.ts";
import { describeError, unlessLasting } from "../contract/aws-errors.ts";
import { outputKeyOf, routeFor } from "../contract/routing.ts";
import { uploadIdOf } from "../provenance/upload-id.ts";
import { head } from "../transfer/head.ts";
import type { Services } from "./services.ts";

/**
 * `read` is the upload that was being worked on, if it came to that. This throws only if trying again could help:
 * a receipt that can never be written must not hold back the dead letter.
 */
export async function recordFinalFailure(
  { s3, env, routes, reporter, receipts, hashKeyIn }: Services,
  { from, deadline, uploaderOf }: Pick<Delivery, "from" | "deadline" | "uploaderOf">,
  read: FailedUpload | undefined,
  cause: string,
): Promise<void> {
  const signal = deadline.cleanup;
  const store = receipts(signal);
  if (!store || env.RECEIPT_BUCKET === from.bucket) return;
  const route = routeFor(routes, from.key);

  async function lookAtUpload(): Promise<(Upload & FailedUpload) | undefined> {
    const found = await head(s3, from, signal);
    const hashKey = await hashKeyIn(env.SOURCE_HASH_SECRET_ID).catch(unlessLasting);
    const upload = found && { ...found, id: uploadIdOf(found, hashKey) };
    return upload && { ...upload, uploader: uploaderOf(upload) };
  }

  async function hasOutput({ id, key }: FailedUpload): Promise<boolean> {
    const to = route && { bucket: (await route.settings()).outputBucket, key: outputKeyOf(route, key) };
    return unlessDamaged(to && (await head(s3, to, signal)))?.provenance.upload.id === id;
  }

  // Whatever made it fail may keep us from looking, too.
  const upload = read ?? (await lookAtUpload().catch(unlessLasting));
  if (upload && (await hasOutput(upload).catch(() => false))) return;
  await recordFailure(store, route?.name, upload ?? from, cause).catch((error) => {
    unlessLasting(error);
    reporter.warn(`its failure has no receipt: ${describeError(error)}`, from);
  });
}
