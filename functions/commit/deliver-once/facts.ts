/** What `observe` also finds out under `deliverOnce`. It changes nothing. */
import { inboxKeysOf } from "../../../lib/contract/routing.ts";
import { type Output, receiptIdOf } from "../../../lib/provenance/provenance.ts";
import type { Upload } from "../../../lib/provenance/upload-id.ts";
import { earlierDelivery, historyOf } from "../../../lib/receipts/history.ts";
import { isUnsettled } from "../../../lib/receipts/intents.ts";
import type { Observation } from "../decide.ts";
import type { Delivery } from "../delivery.ts";

/**
 * An older sibling's intent must be settled too: the one that we were asked about, and under `uniqueNames` any other.
 */
export async function findIntent(
  delivery: Delivery,
  { upload, superseded }: Observation,
): Promise<Partial<Observation>> {
  const { from, intents, receipts, uniqueNames } = delivery;
  if (!intents || !receipts) return {};
  const name = upload?.key ?? from.key;
  const own = await intents.read({ bucket: from.bucket, key: name });
  const siblings = new Set([from, ...(uniqueNames ? superseded : [])].map(({ key }) => key));
  siblings.delete(name);
  for (const key of siblings) {
    const intent = await intents.read({ bucket: from.bucket, key });
    if (intent && (await isUnsettled(receipts, intent))) return { intent };
  }
  return own && (await isUnsettled(receipts, own)) ? { intent: own } : { intentEtag: own?.etag };
}

/** Checks the receipts and decisions, which can show that an upload with no output must not get one. */
export async function findDeliveries(
  delivery: Delivery,
  upload: Upload,
  output?: Output,
): Promise<Partial<Observation>> {
  const { to, route, receipts, decisions, uniqueNames, isSibling } = delivery;
  if (!decisions || !receipts) return {};
  const names = inboxKeysOf(route, to.key);
  const earlier = uniqueNames ? await earlierDelivery(receipts, upload, { to, names, isSibling }) : undefined;
  // The upload's own history is read last, so that its own delivery is never taken for an earlier upload's.
  const { delivered } = await historyOf(receipts, upload, { to, otherId: output && receiptIdOf(output) });
  return { earlier, delivered, decision: delivered === "no" ? await decisions.read(upload) : undefined };
}
