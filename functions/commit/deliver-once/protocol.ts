/**
 * The intent protocol, which gives an upload at most one output under `deliverOnce`.
 *
 * An output is written as a multipart upload, which nobody sees until it is completed. Before that, the worker stores
 * an intent that names the multipart upload. Each name has one intent, and it is written only with a condition, so one
 * worker wins. After any failure, the next worker completes that same multipart upload or none.
 *
 *     (none, or settled) ──intend──▶ open ──Complete succeeds, or its output is found──▶ (receipt)
 *                                     │ │                                                    ▲
 *                                     │ └──completed, but the receipt fails──▶ delivered ────┘
 *                                     │
 *                                     ├──invalidated, and provably never completed──▶ withdrawn
 *                                     │
 *                                     └──nothing proves either──▶ unsure ──▶ (dead letter, and a receipt of the doubt)
 *
 * An intent is settled once it has a receipt or is withdrawn. `facts.ts` reads these states for `decide`.
 */

import {
  describeError,
  isLostRace,
  isNamed,
  isPermanent,
  unlessPermanent,
  wasRefused,
} from "../../../lib/contract/aws-errors.ts";
import { ConflictError } from "../../../lib/contract/errors.ts";
import type { Address } from "../../../lib/contract/routing.ts";
import { urlOf } from "../../../lib/contract/routing.ts";
import type { Output } from "../../../lib/provenance/provenance.ts";
import { receiptIdOf, unlessDamaged } from "../../../lib/provenance/provenance.ts";
import type { NewOutput } from "../../../lib/receipts/contents.ts";
import { historyOf, recordDoubt } from "../../../lib/receipts/history.ts";
import type { Intent, StoredIntent } from "../../../lib/receipts/intents.ts";
import { intentOf, isUnsettled } from "../../../lib/receipts/intents.ts";
import type { Completion } from "../../../lib/transfer/destination.ts";
import type { Pinned } from "../../../lib/transfer/head.ts";
import { head, versionIn } from "../../../lib/transfer/head.ts";
import { abortMultipart, completeMultipart, invalidateMultipart } from "../../../lib/transfer/multipart.ts";
import type { Settle } from "../decide.ts";
import { decide } from "../decide.ts";
import type { Delivery } from "../delivery.ts";
import { observe } from "../observe.ts";
import { recordOutput } from "../record.ts";

/** The errors with which S3 can refuse a multipart upload that has been invalidated. */
const INVALIDATED = ["InvalidPart", "EntityTooSmall", "InvalidRequest"];

/** Checks the state once more, and stores the intent. Throws a conflict if the upload no longer needs this output. */
export async function intend(
  delivery: Delivery,
  upload: Pinned,
  output: NewOutput,
  completion: Completion,
  { completesAtOnce }: { readonly completesAtOnce: boolean },
): Promise<StoredIntent> {
  const keeping = { ...delivery, removeSource: false };
  const state = await observe(keeping);
  const step = decide(state, keeping);
  const isStillDue = step.action === "write" && step.upload.key === upload.key && step.upload.digest === upload.digest;
  if (!isStillDue || !delivery.intents) throw new ConflictError("the upload was replaced, deleted or delivered");
  const intent = { ...intentOf(step.upload, output, completion), wasTried: completesAtOnce };
  return delivery.intents.write({ ...intent, etag: state.intentEtag });
}

/**
 * A multipart upload that an intent names must stay, or nobody could tell that it was never completed. Never throws.
 */
export async function abortUnlessIntended(delivery: Delivery, upload: Address, multipartId: string): Promise<void> {
  try {
    const intent = await delivery.intents?.read(upload);
    if (intent?.completion.UploadId !== multipartId) await abortMultipart(delivery, multipartId);
  } catch (error) {
    delivery.warn(`could not abort a multipart upload, so the lifecycle rule must: ${describeError(error)}`);
  }
}

/**
 * Stores the intent for a multipart upload that this worker has just filled, and returns the step that completes it.
 */
export async function intendToComplete(
  delivery: Delivery,
  upload: Pinned,
  output: NewOutput,
  completion: Completion,
): Promise<Settle> {
  try {
    const intent = await intend(delivery, upload, output, completion, { completesAtOnce: true });
    return { action: "settle", intent, isWanted: true, isOwn: true };
  } catch (error) {
    await abortUnlessIntended(delivery, upload, completion.UploadId);
    throw error;
  }
}

/** An output that has gone out and needs its receipt, with its intent as that is stored now. */
export interface Settled {
  readonly intent: StoredIntent;
  readonly output: NewOutput;
}

/** Settles an intent: its own multipart upload is completed, or none is. */
export async function settle(delivery: Delivery, step: Settle): Promise<Settled | undefined> {
  const { isWanted, isOwn, output } = step;
  let { intent } = step;
  if (intent.state === "delivered") return { intent, output: intent.output };
  if (output && isIntended(output, intent)) return asFound(intent, output);
  if (intent.state === "unsure") return resolveUncertain(delivery, intent, { wasOpen: false });

  const { bucket, key } = intent.output;
  const destination = { ...delivery, to: { bucket, key } };
  const hasMoved = urlOf(destination.to) !== urlOf(delivery.to);
  let wasTried = !isOwn && intent.wasTried !== false;
  if (isWanted && !hasMoved) {
    if (!isOwn) intent = await takeOver(delivery, intent);
    try {
      const answer = await completeMultipart(destination, intent.completion);
      return { intent, output: { ...intent.output, version: versionIn(answer), modifiedMs: Date.now() } };
    } catch (error) {
      // The SDK repeats a Complete whose result was unclear, so a refusal may be that of a later try.
      wasTried ||= !wasRefused(error);
      if (!isLostRace(error) && !INVALIDATED.some((name) => isNamed(error, name))) {
        if (!wasTried) await delivery.intents?.write({ ...intent, wasTried });
        throw error;
      }
    }
  }

  const wasOpen = await invalidateMultipart(destination, intent.completion.UploadId).catch((error) => {
    // The role no longer reaches where the route used to write, so nothing more can be learned there.
    if (!hasMoved || !isPermanent(error)) throw error;
    return false;
  });
  // S3 can show the object although Complete failed, so an open multipart upload proves nothing once that has been
  // tried.
  const settled =
    wasOpen && !wasTried ? await withdraw(delivery, intent) : await resolveUncertain(delivery, intent, { wasOpen });
  if (wasOpen) await abortMultipart(destination, intent.completion.UploadId);
  return settled;
}

async function takeOver({ intents }: Delivery, intent: StoredIntent): Promise<StoredIntent> {
  return (await intents?.write({ ...intent, wasTried: true, takeovers: (intent.takeovers ?? 0) + 1 })) ?? intent;
}

async function withdraw({ intents }: Delivery, intent: StoredIntent): Promise<undefined> {
  await intents?.write({ ...intent, state: "withdrawn" });
}

/** If the receipt cannot be stored, the intent records that the output was delivered. */
export async function recordDelivery(delivery: Delivery, intent: StoredIntent, output: NewOutput): Promise<void> {
  try {
    await recordOutput(delivery, { output, source: intent.source });
  } catch (error) {
    if (intent.state === "delivered") throw error;
    const noting = delivery.intents?.write({ ...intent, state: "delivered", output });
    await noting?.catch((cause) => delivery.warn(`could not record that it was delivered: ${describeError(cause)}`));
    throw error;
  }
}

/** For a multipart upload that can no longer be completed, and may have been. */
async function resolveUncertain(
  delivery: Delivery,
  intent: StoredIntent,
  { wasOpen }: { readonly wasOpen: boolean },
): Promise<Settled | undefined> {
  const { s3, to, deadline, intents, receipts } = delivery;
  if (!intents || !receipts) return undefined;
  const { source, output } = intent;
  const look = head(s3, { bucket: output.bucket, key: output.key }, deadline.work);
  const there = unlessDamaged(await (urlOf(output) === urlOf(to) ? look : look.catch(unlessPermanent)));
  if (there && isIntended(there, intent)) return asFound(intent, there);
  if (await receipts.isUnannounced(source.key, receiptIdOf(output))) return { intent, output };
  // The output that it was to replace is still there.
  if (wasOpen && there && receiptIdOf(there) === output.provenance.replaces) return withdraw(delivery, intent);
  // Another write has delivered the upload, as when `deliverOnce` was off for a while, so nothing is uncertain.
  const { delivered } = await historyOf(receipts, source, { to, otherId: receiptIdOf(output) });
  if (delivered === "yes") return withdraw(delivery, intent);

  const hasNoReceipt = await isUnsettled(receipts, intent);
  const isUnchanged = (await intents.read(source))?.etag === intent.etag;
  if (!isUnchanged || !hasNoReceipt) throw new ConflictError("another worker has settled it");
  if (delivery.canWait) {
    throw new Error("its output is gone, and has no receipt yet; another worker may be storing that");
  }

  const cause = doubtAbout(output);
  if (intent.state === "open") {
    await delivery.raiseDoubt(source, cause);
    await intents.write({ ...intent, state: "unsure" });
  }
  await recordDoubt(receipts, { id: receiptIdOf(output), route: delivery.route.name, upload: source, cause });
  return undefined;
}

function isIntended(output: Output, intent: Intent): boolean {
  return receiptIdOf(output) === receiptIdOf(intent.output);
}

function asFound(intent: StoredIntent, { version, modifiedMs }: Output): Settled {
  return { intent, output: { ...intent.output, version, modifiedMs } };
}

function doubtAbout({ key, size, modifiedMs, provenance, findings }: NewOutput): string {
  const hash = provenance.label.cipher === "pgp" ? `, with the SHA-256 ${findings.sha256}` : "";
  const time = new Date(modifiedMs).toISOString();
  return `it may have been delivered; ask the partner whether they got ${key} at ${time} or later: ${size} bytes${hash}`;
}
