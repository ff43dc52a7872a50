/** The receipt of an upload that is about to become a dead letter. */

import { describeError, unlessPermanent } from "../../lib/contract/aws-errors.ts";
import { outputKeyOf, routeFor } from "../../lib/contract/routing.ts";
import { unlessDamaged } from "../../lib/provenance/provenance.ts";
import { identify, sameUpload, uploadOf } from "../../lib/provenance/upload-id.ts";
import type { UploadIdentity } from "../../lib/receipts/ids.ts";
import { head } from "../../lib/transfer/head.ts";
import { recordFailure } from "../commit/record.ts";
import type { Request } from "./delivery.ts";
import type { Services } from "./services.ts";

/**
 * `read` is the upload that was being worked on, if it came to that. This throws only if trying again could help:
 * a receipt that can never be written must not hold back the dead letter.
 */
export async function recordFinalFailure(
  { s3, env, routes, reporter, receipts, intents, hashKeyIn }: Services,
  { from, deadline, uploaderOf }: Request,
  read: UploadIdentity | undefined,
  cause: string,
): Promise<void> {
  const signal = deadline.cleanup;
  const store = receipts(signal);
  if (!store || env.RECEIPT_BUCKET === from.bucket) return;
  const route = routeFor(routes, from.key);

  const settings = await route?.settings().catch(() => undefined);
  const to = route && settings && { bucket: settings.outputBucket, key: outputKeyOf(route, from.key) };

  async function hasOutput(upload: UploadIdentity): Promise<boolean> {
    const output = unlessDamaged(to && (await head(s3, to, signal)));
    return output !== undefined && sameUpload(upload, uploadOf(output, upload)) === "yes";
  }

  /** With an open intent, write no failure receipt: the upload may have been delivered. */
  async function isBeingDelivered(upload: UploadIdentity): Promise<boolean> {
    const intent = settings?.deliverOnce ? await intents(signal).read(upload) : undefined;
    return intent !== undefined && intent.state !== "withdrawn" && sameUpload(intent.source, upload) !== "no";
  }

  // Whatever made the upload fail may make this HEAD fail too.
  const found = read ? undefined : await head(s3, from, signal).catch(unlessPermanent);
  const hashKey = found && (await hashKeyIn(env.SOURCE_HASH_SECRET_ID).catch(unlessPermanent));
  const upload = found ? identify(found, hashKey, uploaderOf) : read;
  if (upload && (await hasOutput(upload).catch(() => false))) return;
  if (upload && (await isBeingDelivered(upload).catch(() => false))) return;
  await recordFailure(store, { route: route?.name, to }, upload ?? from, cause).catch((error) => {
    unlessPermanent(error);
    reporter.warn(`its failure has no receipt: ${describeError(error)}`, from);
  });
}
