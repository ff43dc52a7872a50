/** Reads the state of one name. It changes nothing, and makes only the requests that the route's settings need. */

import { ConflictError } from "../../lib/contract/errors.ts";
import { hasSiblings } from "../../lib/contract/routing.ts";
import { inboxIdOf } from "../../lib/provenance/origin.ts";
import { receiptIdOf, unlessDamaged, uploadNameOf } from "../../lib/provenance/provenance.ts";
import { isOutputOf, sameUpload, uploadOf } from "../../lib/provenance/upload-id.ts";
import { head, type Pinned, type StoredObject } from "../../lib/transfer/head.ts";
import { prefetch } from "../../lib/transfer/read.ts";
import type { Observation } from "./decide.ts";
import { findDeliveries, findIntent } from "./deliver-once/facts.ts";
import type { Delivery } from "./delivery.ts";
import { safetyOf } from "./only-copy.ts";
import type { Unrecorded } from "./record.ts";
import { findUploads, type Uploads } from "./uploads.ts";

export async function observe(delivery: Delivery, isLikelySmall = false): Promise<Observation> {
  const { removeSource } = delivery;
  const { found, upload, superseded } = await headBoth(delivery, isLikelySmall);
  const output = unlessDamaged(found);
  const match = upload !== undefined && isOutputOf(upload, output);
  const isSibling = upload && upload.key !== delivery.from.key;
  const seen: Observation = { upload, superseded, isSibling, etag: found?.etag, output, match };
  // The intent is read before the receipts. A later delivery changes the intent's ETag, so our conditional write fails.
  const state = { ...seen, ...(await findIntent(delivery, seen)), unrecorded: await ifUnrecorded(delivery, seen) };
  if (!upload) return state;

  if (output && match) return { ...state, ...(removeSource && (await safetyOf(delivery, upload, output))) };
  return { ...state, ...(await findDeliveries(delivery, upload, output)) };
}

/** HEAD the output first, so that an upload is never older than the output which it replaces. */
async function headBoth(delivery: Delivery, isLikelySmall: boolean): Promise<Uploads & { found?: StoredObject }> {
  const { s3, from, to, route, deadline, removeSource, deliverOnce } = delivery;
  const looking = head(s3, to, deadline.work);
  if (!isLikelySmall || removeSource || deliverOnce || hasSiblings(route)) {
    const found = await looking;
    return { found, ...(await findUploads(delivery, isLikelySmall && !found)) };
  }

  // To save a round trip, the upload is fetched meanwhile. That copy is used only if there is no output.
  const fetching = prefetch(s3, from, deadline.work);
  await Promise.allSettled([looking, fetching]);
  const found = await looking;
  const fetched = await (found ? fetching.catch(() => undefined) : fetching);
  const early = fetched && (await delivery.identify(fetched));
  if (early && (!found || isOutputOf(early, unlessDamaged(found)))) return { found, upload: early, superseded: [] };
  const { upload, superseded } = await findUploads(delivery);
  return { found, upload: upload?.digest === early?.digest ? early : upload, superseded };
}

/** Throws if the upload has been replaced or deleted. */
export async function confirmUpload(delivery: Delivery, { key, digest }: Pinned): Promise<void> {
  const { upload } = await findUploads(delivery);
  if (upload?.key !== key || upload.digest !== digest) throw new ConflictError("the upload was replaced or deleted");
}

/** Returns the output with what is known of its upload, unless it has a receipt or is another pipeline's. */
async function ifUnrecorded(
  delivery: Delivery,
  { upload, output, match }: Observation,
): Promise<Unrecorded | undefined> {
  const { receipts, from, writerId, knownReceipt } = delivery;
  if (!receipts || !output) return undefined;
  const isFromOurInbox = output.provenance.origin?.inbox === inboxIdOf(from.bucket);
  const itsUpload = match ? upload : undefined;
  const key = itsUpload?.key ?? (isFromOurInbox ? uploadNameOf(output) : undefined);
  const id = receiptIdOf(output);
  if (key === undefined || id === knownReceipt) return undefined;
  // A fan-out's own output has no receipt yet, so asking S3 would waste a request.
  const isRecorded = output.provenance.writerId === writerId ? receipts.isKnown(key, id) : await receipts.has(key, id);
  if (isRecorded) return undefined;
  const isCertain = upload && sameUpload(upload, uploadOf(output, upload)) === "yes";
  return { output, source: isCertain ? upload : { ...from, key } };
}
