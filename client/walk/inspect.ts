/** HEADs an object, to learn what a listing cannot show: its route, its upload and its keys. */

import { pgpLabel } from "../../lib/cipher/pgp/label.ts";
import { hitsEveryRequest, isDenied } from "../../lib/contract/aws-errors.ts";
import { nameOfRoute } from "../../lib/contract/routing.ts";
import { fullLabelOf } from "../../lib/provenance/older-outputs.ts";
import { inboxIdOf } from "../../lib/provenance/origin.ts";
import { asOutput, holdsDigest, type Output, uploadNameOf } from "../../lib/provenance/provenance.ts";
import type { Listed } from "../../lib/transfer/list.ts";
import { headOrFetch } from "../../lib/transfer/read.ts";
import { parseName, type TypedName } from "../names/parse-name.ts";
import type { OutputBuckets } from "../stack/deployment.ts";
import { ReceiptFinder } from "../stack/receipts.ts";
import { uploadsFor } from "../stack/routes.ts";
import { type Classified, type CurrentLabel, classify, type Found, writersOf } from "./classes.ts";
import { LeftOut } from "./left-out.ts";
import type { Positioned } from "./merge.ts";
import type { Shard } from "./shard.ts";

export interface InspectOptions {
  /** If this is given, each output's keys are compared with its route's current keys. */
  readonly currentLabel?: CurrentLabel;
  /**
   * Whether the object's bytes will be needed. Either way the CRC32 is requested. If `surely`, a small one is fetched
   * at once.
   */
  readonly willRead?: "surely" | "perhaps";
}

export interface WalkOptions extends InspectOptions {
  /** Start after this name. */
  readonly after?: string;
  /** Go by listings alone. */
  readonly isQuick?: boolean;
  /** Only this share of the objects. */
  readonly shard?: Shard;
  /** Counts what the walk skips. */
  readonly leftOut?: LeftOut;
}

export interface WalkContext<Buckets extends OutputBuckets = OutputBuckets> extends WalkOptions {
  readonly buckets: Buckets;
  readonly name: TypedName;
  readonly leftOut: LeftOut;
  readonly receipts: ReceiptFinder;
}

export interface ListedOutput extends Listed, Positioned {
  /** By the current routes it does not match the given name, so it counts only if its metadata does. */
  readonly needsRecord?: boolean;
  /** Present if the search for earlier names has sent its HEAD already. */
  readonly classified?: Classified;
}

export function contextOf<Buckets extends OutputBuckets>(
  buckets: Buckets,
  text: string,
  options: WalkOptions = {},
): WalkContext<Buckets> {
  const { leftOut = new LeftOut() } = options;
  const receipts = new ReceiptFinder(buckets, () => {
    leftOut.areReceiptsDenied = true;
  });
  return { ...options, buckets, name: parseName(text, buckets), leftOut, receipts };
}

/** Returns undefined if the object has gone, or turns out not to have the name that was asked for. */
export async function inspect(context: WalkContext, listed: ListedOutput): Promise<Classified | undefined> {
  const object = listed.classified ?? (await classifyAny(context, listed));
  return object && (!listed.needsRecord || isAskedFor(context, object)) ? object : undefined;
}

/** Returns undefined if the object has gone. */
export async function classifyAny(context: WalkContext, listed: ListedOutput): Promise<Classified | undefined> {
  const { buckets, name, currentLabel = () => undefined } = context;
  const found = await readRecord(context, listed);
  const isNamed = name.text !== "" && name.forms.some((form) => listed.key.startsWith(form));
  return found && classify(found, buckets, currentLabel, isNamed);
}

export function isAskedFor({ buckets, name }: WalkContext, found: Found): boolean {
  return name.begins(nameOf(buckets, found), found.key);
}

/** The name of an object's upload: from its metadata, or else by the current routes, or else the object's own name. */
export function nameOf(buckets: OutputBuckets, found: Found): string {
  if (found.uploadName !== undefined) return found.uploadName;
  const [writer] = writersOf(found, buckets);
  return (writer && uploadsFor(buckets, writer, found.key)[0]?.key) ?? found.key;
}

async function readRecord(context: WalkContext, { needsRecord, ...listed }: ListedOutput): Promise<Found | undefined> {
  const { buckets, currentLabel, willRead } = context;
  const { s3, signal } = buckets;
  try {
    // Most objects that match only by metadata are someone else's, so those are not fetched.
    const likelySize = willRead === "surely" && !needsRecord ? listed.size : undefined;
    const stored = await headOrFetch(s3, listed, likelySize, signal, { withChecksum: Boolean(willRead) });
    const output = asOutput(stored);
    if (!output) return stored && { ...listed, stored };
    const label = currentLabel ? await fullLabelOf(s3, output, signal) : output.provenance.label;
    const found = { ...listed, stored, label, holdsDigest: holdsDigest(output.provenance) };
    return { ...found, ...(await recordedOriginOf(context, output, found)) };
  } catch (error) {
    signal.throwIfAborted();
    if (hitsEveryRequest(error)) throw error;
    return { ...listed, error };
  }
}

/** An older output's receipt says what the output does not. */
async function recordedOriginOf(
  { buckets: { outputs }, receipts }: WalkContext,
  output: Output,
  { label }: Found,
): Promise<Partial<Found>> {
  const { origin, receiptId, upload, label: recorded } = output.provenance;
  const isSignerUnknown = recorded.cipher === "pgp" && !recorded.pgp;
  if (!outputs) return { isSignerUnknown, writer: origin && nameOfRoute({ name: origin.route }) };
  if (origin) {
    const isFromElsewhere = origin.inbox !== inboxIdOf(outputs.InboxBucket);
    return { routeName: nameOfRoute({ name: origin.route }), uploadName: uploadNameOf(output), isFromElsewhere };
  }
  const receipt = await receipts.of(output);
  if (!receipt) return { isSignerUnknown };
  const { route, source, signer, recipients = [] } = receipt;
  // The receipt's signer is ours only if the upload was not signed itself, and the output has not been rekeyed since.
  const isOurSigner =
    isSignerUnknown && signer && upload.cipher !== "pgp" && pgpLabel(recipients).keyId === recorded.keyId;
  return {
    routeName: route ?? (receiptId && !receipt.rekeyed ? nameOfRoute({}) : undefined),
    uploadName: source.key,
    isFromElsewhere: source.bucket !== outputs.InboxBucket,
    ...(isOurSigner && label?.pgp ? { label: { ...label, pgp: { ...label.pgp, signer } } } : { isSignerUnknown }),
  };
}

/**
 * What `ls` and `get` show. An object with no metadata counts if it has a route's name, since a copy can lose that.
 * So does one that could not be checked, unless it is under no route's names and we are not meant to see it.
 */
export async function inspectIfShown(context: WalkContext, listed: ListedOutput): Promise<Classified | undefined> {
  const { buckets, leftOut } = context;
  const object = await inspect(context, listed);
  if (!object) return undefined;
  const byName = writersOf(object, buckets).find((each) => buckets.chosen.includes(each));
  const route = object.route ?? (object.label ? undefined : byName);
  if (object.class === "other route") leftOut.otherRoutes++;
  else if (object.class === "not ours" && !route) leftOut.notOurs++;
  else if (object.class === "unknown" && !route && isDenied(object.error)) leftOut.unknown++;
  else return { ...object, route };
  return undefined;
}
