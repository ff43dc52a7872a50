/** What `verify` makes of one entry of the walk. */

import { interrupted } from "../../cli/terminal/interrupt.ts";
import { suggest } from "../../cli/terminal/invocation.ts";
import type { Meter } from "../../cli/terminal/progress.ts";
import { DamagedError, isConfidential } from "../../lib/cipher/cipher.ts";
import { unlessDenied } from "../../lib/contract/aws-errors.ts";
import { urlOf } from "../../lib/contract/routing.ts";
import { asOutput, type Output, receiptIdOf } from "../../lib/provenance/provenance.ts";
import { identify, isOutputOf, type Upload } from "../../lib/provenance/upload-id.ts";
import type { StoredObject } from "../../lib/transfer/head.ts";
import { headOrFetch } from "../../lib/transfer/read.ts";
import type { Readers } from "../readers.ts";
import type { Deployment } from "../stack/deployment.ts";
import { hashKeyOf } from "../stack/hash-key.ts";
import { intentsOf } from "../stack/receipts.ts";
import { asUpload, type DeployedRoute, outputAddress } from "../stack/routes.ts";
import type { Today } from "../walk/classes.ts";
import { look, nameOf, type Question } from "../walk/look.ts";
import type { Entry } from "../walk/walk.ts";
import { checkContents, differsFromReceipt } from "./contents.ts";
import type { EarlierOutputs } from "./earlier-outputs.ts";
import type { Finding, Verdict } from "./finding.ts";

export interface Examination extends Question<Deployment> {
  readonly readerOf: Readers;
  readonly today: Today;
  readonly earlier: EarlierOutputs;
}

interface Subject {
  readonly entry: Entry;
  /** The upload's name. */
  readonly key: string;
  readonly route?: DeployedRoute;
  readonly stored?: StoredObject;
}

/** From listings alone. An output that is older than its upload cannot be of it. */
export function examineQuickly({ upload, output, position }: Entry): Finding {
  if (!upload) return { key: position, state: "ok" };
  const about = { key: upload.key, route: upload.route.name };
  if (output && Number(output.time) >= Number(upload.time)) return { ...about, state: "ok" };
  if (upload.route.deliverOnce) return { ...about, state: "unchecked" };
  if (output) return { ...about, state: "stale", cause: "the output is older than its upload" };
  return { ...about, state: "missing", cause: "it has no output under today's name" };
}

/** Returns nothing for what needs no check of its own, and throws if it could not be looked at. */
export async function examine(examination: Examination, entry: Entry, meter: Meter): Promise<Finding | undefined> {
  const { buckets, leftOut, today } = examination;
  // An output that was not listed may have been written since.
  const listed = entry.output ?? { ...entry.address, position: entry.position, size: Infinity, etag: "" };
  const object = await look(examination, listed, { today, willRead: "surely" });
  if (!entry.upload && object?.class === "other route") return void leftOut.otherRoutes++;
  if (object?.error) throw object.error;
  // An object with no metadata may have replaced an output. One from another pipeline has not.
  if (!entry.upload && object?.class === "not ours" && object.label) return void leftOut.notOurs++;

  const key = entry.upload?.key ?? (object && nameOf(buckets, object));
  if (key === undefined) return undefined;
  const route = entry.upload?.route ?? object?.route ?? (object?.label ? undefined : asUpload(buckets, key)?.route);
  const verdict = await judge(examination, { entry, key, route, stored: object?.stored }, meter);
  if (!verdict) return undefined;
  const givesDigestAway = object?.label && isConfidential(object.label) && object.holdsDigest;
  return { ...verdict, key, route: route ? route.name : object?.routeName, class: object?.class, givesDigestAway };
}

async function judge(examination: Examination, subject: Subject, meter: Meter): Promise<Verdict | undefined> {
  const { buckets, receipts, readerOf, earlier } = examination;
  const { entry, key, route, stored } = subject;
  const named = asUpload(buckets, key);
  const found = await uploadOf(buckets, subject);
  const isDue = found && named && urlOf(outputAddress(named)) === urlOf(entry.address);
  const output = asOutput(stored);
  if (stored && !output) return judgeUnmarked(examination, stored, isDue ? found : undefined);

  const upload = found && isOutputOf(found, output) ? found : undefined;
  if (isDue && !upload) {
    const elsewhere = await earlier.has(found);
    if (elsewhere !== "yes") return judgeAbsence(examination, named.route, found, output, elsewhere === "no");
  }
  if (!output) return undefined;
  if (output.archive) return { state: "archived" };
  const receipt = await receipts.of(output);
  try {
    const readable = upload?.archive ? undefined : upload;
    return await checkContents({ reader: readerOf(route), meter, route, output, upload: readable, receipt });
  } catch (error) {
    if (!(error instanceof DamagedError)) throw error;
    return damaged(error, named && upload);
  }
}

async function uploadOf(deployment: Deployment, { key, entry }: Subject): Promise<Upload | undefined> {
  const address = { bucket: deployment.outputs.InboxBucket, key };
  const looking = headOrFetch(deployment.s3, address, entry.output && entry.upload?.size, interrupted);
  // If no route takes that name now, nothing is owed, and we may well not be allowed to look.
  const found = await (asUpload(deployment, key) ? looking : looking.catch(unlessDenied));
  return found && identify(found, await hashKeyOf(deployment));
}

/** `upload` has been seen to be there. Without it, a damaged output is still the best copy that there is. */
function damaged({ message }: DamagedError, upload: Upload | undefined): Verdict {
  const advice = upload
    ? `its upload is still there, and ${suggest("resend", upload.key)} writes it anew`
    : "its upload was not found, so keep it, and look for an older version or a backup";
  return { state: "damaged", cause: `${message}; ${advice}` };
}

/** An object with no metadata of ours. It may be a sound output that lost it in a copy. */
async function judgeUnmarked(
  { receipts, leftOut }: Examination,
  stored: StoredObject,
  upload: Upload | undefined,
): Promise<Verdict | undefined> {
  const receipt = await receipts.lastAt(stored);
  if (!receipt && !upload) return void leftOut.notOurs++;
  if (receipt && receipt.output?.size !== stored.size) return damaged(differsFromReceipt("size"), upload);
  return { state: "unreadable", cause: "the output has no bucket-cipher metadata, so it cannot be checked" };
}

/** The upload has no output now. `older` is that of an earlier upload. */
async function judgeAbsence(
  { buckets, receipts }: Examination,
  route: DeployedRoute,
  upload: Upload,
  older: Output | undefined,
  hasSearchedAll: boolean,
): Promise<Verdict> {
  const state = older ? "stale" : "missing";
  const backfill = suggest("backfill", upload.key);
  const standing = await receipts.standingOf(upload, older && receiptIdOf(older));
  if (receipts.isDenied && route.deliverOnce) {
    return {
      state: "unreadable",
      cause: "it has no output now, and only the receipts can tell whether it was collected",
    };
  }
  switch (standing) {
    case "yes":
      if (route.deliverOnce) return { state: "collected" };
      return { state, cause: `delivered, since removed; ${backfill} would deliver it again` };
    case "maybe": {
      if (await intentsOf(buckets)?.isDismissed(upload)) return { state: "dismissed" };
      const question = `ask the partner whether they got ${outputAddress({ route, key: upload.key }).key}`;
      return { state: "may have been delivered", cause: `${question}; ${suggest("status")} says what to do then` };
    }
    case "begun":
      return {
        state: "may have been delivered",
        cause: `its delivery was begun; ${backfill} finds out, and never sends it twice`,
      };
    default:
      if (older) return { state, cause: "the output is of an earlier upload" };
      return { state, cause: hasSearchedAll ? "it has no output" : "it has no output under today's name" };
  }
}
