import pMap from "p-map";
import { interrupted } from "../../cli/terminal/interrupt.ts";
import { suggest } from "../../cli/terminal/invocation.ts";
import { describeError, hitsEveryRequest, httpStatus, isDenied } from "../../lib/contract/aws-errors.ts";
import type { ObjectEvent } from "../../lib/contract/messages.ts";
import type { Address } from "../../lib/contract/routing.ts";
import { hasSiblings, routeFor, sharesOutput } from "../../lib/contract/routing.ts";
import { unlessDamaged } from "../../lib/provenance/provenance.ts";
import { identify } from "../../lib/provenance/upload-id.ts";
import type { UploadIdentity } from "../../lib/receipts/ids.ts";
import { isOfAnOutput } from "../../lib/receipts/ids.ts";
import type { StoredObject } from "../../lib/transfer/head.ts";
import { head } from "../../lib/transfer/head.ts";
import { listSiblings } from "../../lib/transfer/siblings.ts";
import type { Deployment } from "../stack/deployment.ts";
import { hashKeyOf } from "../stack/hash-key.ts";
import { PARALLEL_LOOKS, ReceiptFinder } from "../stack/receipts.ts";
import { outputAddress } from "../stack/routes.ts";
import type { FailedEvent } from "./failures.ts";
import { isDoubtOfOlderVersion, isFailureOf, readIn } from "./failures.ts";

/** What has become of a failed upload since, and so what is to be done about it. */

export interface Fate {
  /**
   * `retry`: trying again is all that can be done, or all that is needed.
   * `filled`: a mounted bucket made the file empty at first, and the real one has gone through.
   * `kept`, `lost`: the upload has been replaced or deleted. The inbox either keeps it, or does not.
   * `unsure`: it may have been delivered, and only a person can find out.
   * `unknown`: we could not look, so nothing is done about it.
   */
  readonly fate: "retry" | "filled" | "kept" | "lost" | "unsure" | "unknown";
  /** Absent unless it went out, or may have. */
  readonly delivered?: "yes" | "maybe";
  readonly advice?: string;
}

const RETRY: Fate = { fate: "retry" };

const BEGUN: Fate = {
  fate: "retry",
  delivered: "maybe",
  advice: "its delivery was begun, and may have gone through; `retry` finds out, and never sends it twice",
};

/** Someone who may not look at the buckets learns only what the letter says. */
export function withFates(deployment: Deployment, failures: readonly FailedEvent[]): Promise<(FailedEvent & Fate)[]> {
  const receipts = new ReceiptFinder(deployment);
  const look = async (failure: FailedEvent): Promise<FailedEvent & Fate> => {
    const fate = await fateOf(deployment, receipts, failure).catch((error): Fate => {
      if (interrupted.aborted || hitsEveryRequest(error)) throw error;
      if (isDenied(error)) return fateInLetter(deployment, failure) ?? RETRY;
      return { fate: "unknown", advice: `could not look at what has become of it: ${describeError(error)}` };
    });
    return { ...failure, ...fate };
  };
  return pMap(failures, look, { concurrency: PARALLEL_LOOKS });
}

async function fateOf(deployment: Deployment, receipts: ReceiptFinder, failure: FailedEvent): Promise<Fate> {
  const { letter, event } = failure;
  const read = readIn(failure);
  const isOfOneUpload = read || event?.upload?.etag || event?.upload?.version;
  if (!event || !isOfOneUpload) return RETRY;
  const { bucket, key } = event;
  const current = await head(deployment.s3, { bucket, key }, interrupted);
  const stillThere = isFailureOf(failure, current) ? current : undefined;
  const ofDelivery = await fateOfDelivery(deployment, receipts, failure, stillThere);
  if (ofDelivery) return ofDelivery;

  const failedMs = read?.modifiedMs ?? Date.parse(event.upload?.time ?? letter.time);
  const newer = await newerThan(deployment, event, failedMs, stillThere ? undefined : current);
  const isReplaced = newer.isWaiting || newer.isDelivered;
  if (stillThere && !isReplaced) return RETRY;

  const wasEmpty = (read?.size ?? event.size) === 0;
  if (wasEmpty && (newer.isDelivered || (await hasReceiptSince(receipts, key, failedMs)))) return { fate: "filled" };

  const versionId = stillThere ? undefined : (read?.version ?? event.upload?.version);
  const what = isReplaced ? "it was replaced by a newer upload" : "it was deleted";
  const isKept = stillThere || (await isVersionKept(deployment, { bucket, key, versionId }));
  if (!isKept) return { fate: "lost", advice: `${what}, and was never delivered` };
  return { fate: "kept", advice: `${what}; to deliver it, run ${resendAs({ bucket, key, versionId }, failedMs)}` };
}

/** Returns nothing unless the upload has gone out, or may have. */
async function fateOfDelivery(
  deployment: Deployment,
  receipts: ReceiptFinder,
  failure: FailedEvent,
  stillThere: StoredObject | undefined,
): Promise<Fate | undefined> {
  const read = readIn(failure);
  const bucket = deployment.outputs.InboxBucket;
  const upload = stillThere ? identify(stillThere, await hashKeyOf(deployment)) : read && { ...read, bucket, id: "" };
  if (!upload) return undefined;
  const onRecord = await receipts.standingOf(upload);
  if (onRecord === "yes" || (await hasOutput(deployment, upload))) return wentOut(deployment, failure);
  if (onRecord === "maybe") return unsure(upload, stillThere !== undefined);
  return fateInLetter(deployment, failure, stillThere !== undefined) ?? (onRecord === "begun" ? BEGUN : undefined);
}

function fateInLetter(deployment: Deployment, failure: FailedEvent, isInInbox = true): Fate | undefined {
  const read = readIn(failure);
  if (!read) return undefined;
  const upload = { ...read, bucket: deployment.outputs.InboxBucket };
  if (read.mayHaveBeenDelivered || isDoubtOfOlderVersion(deployment, failure)) return unsure(upload, isInInbox);
  return read.isDelivered ? wentOut(deployment, failure) : undefined;
}

async function hasOutput({ s3, routes }: Deployment, upload: UploadIdentity): Promise<boolean> {
  const route = routeFor(routes, upload.key);
  const output = route && unlessDamaged(await head(s3, outputAddress({ route, key: upload.key }), interrupted));
  return output?.provenance.upload.id === upload.id;
}

function wentOut({ outputs, routes }: Deployment, failure: FailedEvent): Fate {
  const record = outputs.ResultTopicArn ? "its notice to the topic, and its receipt" : "its receipt";
  const owed = { record, remove: "the removal of its upload" }[readIn(failure)?.step ?? ""];
  const what = owed ? `it went out; what is still owed is ${owed}` : "it went out";
  const isOnce = routeFor(routes, failure.event?.key ?? "")?.deliverOnce;
  const next = isOnce ? "and does not send it again" : "but writes the output again if that has been deleted";
  return { fate: "retry", delivered: "yes", advice: `${what}; \`retry\` finishes the work, ${next}` };
}

function unsure({ bucket, key, version, modifiedMs }: Omit<UploadIdentity, "id">, isInInbox: boolean): Fate {
  const ifKept = version && `run ${resendAs({ bucket, key, versionId: version }, modifiedMs)}`;
  const sending = isInInbox ? `run ${suggest("resend", key)}` : (ifKept ?? "upload it again");
  const advice = `it may have been delivered, so ask the partner; if they have it, run ${suggest("dismiss", key)}; if not, ${sending}`;
  return { fate: "unsure", delivered: "maybe", advice };
}

function resendAs({ key, versionId }: Address, timeMs: number): string {
  return suggest("resend", key, { "version-id": versionId, as: datedName(key, timeMs) });
}

/** `in/a.csv` becomes `in/20260430T170000Z-a.csv`. */
function datedName(key: string, timeMs: number): string {
  const stamp = new Date(timeMs).toISOString().replace(/[-:]|\.\d+/g, "");
  const start = key.lastIndexOf("/") + 1;
  return `${key.slice(0, start)}${stamp}-${key.slice(start)}`;
}

/** Whether a later upload has taken the name, or its output. */
async function newerThan(
  { s3, routes }: Deployment,
  from: ObjectEvent,
  failedMs: number,
  replacement: StoredObject | undefined,
): Promise<{ isWaiting: boolean; isDelivered: boolean }> {
  const route = routeFor(routes, from.key);
  if (!route) return { isWaiting: replacement !== undefined, isDelivered: false };
  const to = outputAddress({ route, key: from.key });
  const isSibling = sharesOutput(routes, route, to.key);
  const siblings = hasSiblings(route) ? await listSiblings({ s3, from, route, isSibling }, interrupted) : [];
  const newestName = siblings.at(-1)?.key ?? from.key;
  const delivered = unlessDamaged(await head(s3, to, interrupted))?.provenance.upload;
  const deliveredMs = Date.parse(delivered?.time ?? "");
  const wasFilledAtOnce = deliveredMs === failedMs && from.size === 0 && delivered?.size !== 0;
  return {
    isWaiting: replacement !== undefined || newestName !== from.key,
    isDelivered: deliveredMs > failedMs || wasFilledAtOnce,
  };
}

async function hasReceiptSince(receipts: ReceiptFinder, key: string, sinceMs: number): Promise<boolean | undefined> {
  return receipts.ask(async (store) => {
    for await (const { id, time } of store.list(key)) {
      if (isOfAnOutput(id) && Number(time) >= sinceMs) return true;
    }
    return false;
  });
}

/** Someone who may not read versions cannot rule it out. */
async function isVersionKept({ s3 }: Deployment, address: Address): Promise<boolean> {
  if (!address.versionId || address.versionId === "null") return false;
  return head(s3, address, interrupted).then(Boolean, (error) => {
    if (httpStatus(error) !== 403) throw error;
    return true;
  });
}
