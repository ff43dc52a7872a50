/** Finds out what a listing cannot show: whose an object is, and under which keys. */

import { interrupted } from "../../cli/terminal/interrupt.ts";
import { pgpLabel } from "../../lib/cipher/pgp/label.ts";
import { hitsEveryRequest, isDenied } from "../../lib/contract/aws-errors.ts";
import { nameOfRoute } from "../../lib/contract/routing.ts";
import { fullLabelOf } from "../../lib/provenance/older-outputs.ts";
import { inboxIdOf } from "../../lib/provenance/origin.ts";
import { asOutput, holdsDigest, type Output, uploadNameOf } from "../../lib/provenance/provenance.ts";
import { headOrFetch } from "../../lib/transfer/read.ts";
import { type Scope, scopeOf } from "../names/parse-name.ts";
import type { OutputBuckets } from "../stack/deployment.ts";
import { ReceiptFinder } from "../stack/receipts.ts";
import { uploadsFor } from "../stack/routes.ts";
import { type Classified, classify, type Found, type Today, writersOf } from "./classes.ts";
import { LeftOut } from "./left-out.ts";
import type { ListedOutput } from "./output-listing.ts";

/** What a command asks of the outputs, and what it has left out so far. */
export interface Question<Buckets extends OutputBuckets = OutputBuckets> {
  readonly buckets: Buckets;
  readonly scope: Scope;
  readonly leftOut: LeftOut;
  readonly receipts: ReceiptFinder;
}

export interface Looking {
  /** Given this, each output's keys are compared with today's. */
  readonly today?: Today;
  /** Whether its bytes will be needed. Either way the CRC32 is asked for, and if `surely`, a small one is fetched at once. */
  readonly willRead?: "surely" | "perhaps";
}

export function questionOf<Buckets extends OutputBuckets>(buckets: Buckets, text: string): Question<Buckets> {
  const leftOut = new LeftOut();
  const receipts = new ReceiptFinder(buckets, () => {
    leftOut.areReceiptsDenied = true;
  });
  return { buckets, scope: scopeOf(text, buckets), leftOut, receipts };
}

/** Returns nothing if the object has gone, or turns out not to be in the scope. */
export async function look(
  question: Question,
  { search, ...listed }: ListedOutput,
  looking: Looking = {},
): Promise<Classified | undefined> {
  const { buckets, scope } = question;
  // Most of what a search finds is someone else's, so that is not fetched.
  const found = await describe(
    question,
    listed,
    search && looking.willRead ? { ...looking, willRead: "perhaps" } : looking,
  );
  const isInScope = found && (!search || scope.includes(nameOf(buckets, found), found.key));
  const isNamed = scope.text !== "" && listed.key.startsWith(scope.text);
  const object = isInScope ? classify(found, buckets, looking.today ?? (() => undefined), isNamed) : undefined;
  if (search)
    search.misses = object?.label && !["other route", "not ours"].includes(object.class) ? 0 : search.misses + 1;
  return object;
}

/** The name of an object's upload: on record, or else as a route would have it today, or else the object's own. */
export function nameOf(buckets: OutputBuckets, found: Found): string {
  if (found.uploadName !== undefined) return found.uploadName;
  const [writer] = writersOf(found, buckets);
  return (writer && uploadsFor(buckets, writer, found.key)[0]?.key) ?? found.key;
}

async function describe(question: Question, listed: Found, { today, willRead }: Looking): Promise<Found | undefined> {
  const { s3 } = question.buckets;
  try {
    const likelySize = willRead === "surely" ? listed.size : undefined;
    const stored = await headOrFetch(s3, listed, likelySize, interrupted, { withChecksum: Boolean(willRead) });
    const output = asOutput(stored);
    if (!output) return stored && { ...listed, stored };
    const label = today ? await fullLabelOf(s3, output, interrupted) : output.provenance.label;
    const found = { ...listed, stored, label, holdsDigest: holdsDigest(output.provenance) };
    return { ...found, ...(await recordedOriginOf(question, output, found)) };
  } catch (error) {
    interrupted.throwIfAborted();
    if (hitsEveryRequest(error)) throw error;
    return { ...listed, error };
  }
}

/** An older output's receipt says what the output does not. */
async function recordedOriginOf(
  { buckets: { outputs }, receipts }: Question,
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
 * So does one that could not be looked at, unless it is under no route's names and we are not meant to see it.
 */
export async function lookIfShown(
  question: Question,
  listed: ListedOutput,
  looking?: Looking,
): Promise<Classified | undefined> {
  const { buckets, leftOut } = question;
  const object = await look(question, listed, looking);
  if (!object) return undefined;
  const byName = writersOf(object, buckets).find((each) => buckets.chosen.includes(each));
  const route = object.route ?? (object.label ? undefined : byName);
  if (object.class === "other route") leftOut.otherRoutes++;
  else if (object.class === "not ours" && !route) leftOut.notOurs++;
  else if (object.class === "unknown" && !route && isDenied(object.error)) leftOut.unknown++;
  else return { ...object, route };
  return undefined;
}
