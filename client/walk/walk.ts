/** One walk over a scope, from listings alone, in the order of the outputs' names. */

import type { S3Client } from "@aws-sdk/client-s3";
import { interrupted } from "../../cli/terminal/interrupt.ts";
import { type Address, hasSiblings, outputStartOf, sharesOutput, withoutSuffix } from "../../lib/contract/routing.ts";
import { compareNames } from "../../lib/contract/text.ts";
import { type Listed, list } from "../../lib/transfer/list.ts";
import { byAge, listSiblings } from "../../lib/transfer/siblings.ts";
import type { Reach } from "../names/parse-name.ts";
import type { Deployment } from "../stack/deployment.ts";
import { type DeployedRoute, uploadsFor } from "../stack/routes.ts";
import { inboxPositionBefore, type ListedUpload, uploadsOn } from "./inbox-listing.ts";
import { merge, type Positioned, sortWithin } from "./merge.ts";
import { type ListedOutput, type OutputListing, outputSources } from "./output-listing.ts";

/** A suffix changes the order of names: `a` comes before `a-1`, and `a.x` after `a-1.x`. Most move only a few places. */
export const SLACK = 500;

/** An output's address, with the upload that should have it, or the object that has, or both. */
export interface Entry extends Positioned {
  readonly address: Address;
  /** Of several that share the output, the newest. */
  readonly upload?: ListedUpload;
  readonly output?: ListedOutput;
}

export type Walk = OutputListing & { readonly buckets: Deployment };

export function walkOutputs(listing: OutputListing): AsyncIterable<ListedOutput> {
  return merge(outputSources(listing));
}

export async function* walk(listing: Walk): AsyncIterable<Entry> {
  // The name that each route's listing of the inbox has reached.
  const reached = new Map<DeployedRoute, string>();
  const ofUploads = listing.scope.reaches.map((reach) => ({
    position: outputStartOf(reach.route),
    items: uploadsByOutput(listing, reach, reached),
  }));
  let position = listing.after ?? "";
  let group: Entry[] = [];

  async function* finishGroup(): AsyncIterable<Entry> {
    for (const entry of group) yield entry.upload ? entry : await withLateUpload(listing, entry, reached);
  }
  for await (const listed of merge<ListedUpload | ListedOutput>([...ofUploads, ...outputSources(listing)])) {
    const order = compareNames(listed.position, position);
    if (order < 0 && "route" in listed) {
      // If it has an output, the two were paired when that came.
      if (await isNewestWithoutOutput(listing.buckets, listed)) yield entryOf(listed);
      continue;
    }
    if (order > 0) {
      yield* finishGroup();
      [position, group] = [listed.position, []];
    }
    group = joined(group, entryOf(listed));
  }
  yield* finishGroup();
}

function entryOf(listed: ListedUpload | ListedOutput): Entry {
  const { position } = listed;
  if ("route" in listed)
    return { position, address: { bucket: listed.route.outputBucket, key: position }, upload: listed };
  return { position, address: { bucket: listed.bucket, key: position }, output: listed };
}

/** The entries of a group have one name, each in a bucket of its own. */
function joined(group: readonly Entry[], entry: Entry): Entry[] {
  const same = group.find(({ address }) => address.bucket === entry.address.bucket);
  if (!same) return [...group, entry];
  const isOlder = same.upload && entry.upload && byAge(entry.upload, same.upload) < 0;
  return group.map((each) => (each === same && !isOlder ? { ...same, ...entry } : each));
}

function uploadsByOutput(
  { buckets, scope, after }: Walk,
  reach: Reach,
  reached: Map<DeployedRoute, string>,
): AsyncIterable<ListedUpload> {
  const { route } = reach;
  const start = outputStartOf(route);
  async function* uploads(): AsyncIterable<ListedUpload> {
    if (after !== undefined && compareNames(start, after) < 0 && !after.startsWith(start)) return;
    for await (const upload of uploadsOn(buckets, scope, reach, inboxPositionBefore(route, after))) {
      reached.set(route, upload.key);
      if (!wasPassed(upload, after)) yield { ...upload, position: upload.outputName };
    }
    reached.delete(route);
  }
  return route.stripSuffix || route.outputSuffix ? sortWithin(SLACK, uploads()) : uploads();
}

/** Whether a run that got as far as `after` has dealt with it. One that lost its suffix may have been still to come. */
function wasPassed({ key, route, outputName }: ListedUpload, after: string | undefined): boolean {
  if (after === undefined || compareNames(outputName, after) > 0) return false;
  const asUpload = route.prefix + after.slice(outputStartOf(route).length);
  return outputName === after || !route.stripSuffix || compareNames(key, asUpload) <= 0;
}

/** `a.gpg` is listed after all of `a-1.gpg` to `a-999.gpg`, and its output `a` before theirs. So it is asked for by name. */
async function withLateUpload(
  { buckets, scope }: Walk,
  entry: Entry,
  reached: ReadonlyMap<DeployedRoute, string>,
): Promise<Entry> {
  for (const [route, name] of reached) {
    const [likely] = route.stripSuffix ? uploadsFor(buckets, route, entry.position) : [];
    if (!likely || route.outputBucket !== entry.address.bucket) continue;
    if (!name.startsWith(withoutSuffix(route, likely.key))) continue;
    const upload = await newestFor(buckets, route, likely.key, entry.position);
    if (upload && scope.includes(upload.key, entry.position)) return { ...entry, upload };
  }
  return entry;
}

async function newestFor(
  { s3, routes, outputs }: Deployment,
  route: DeployedRoute,
  key: string,
  outputName: string,
): Promise<ListedUpload | undefined> {
  const from = { bucket: outputs.InboxBucket, key };
  const isSibling = sharesOutput(routes, route, outputName);
  const newest = hasSiblings(route)
    ? (await listSiblings({ s3, from, route, isSibling }, interrupted)).at(-1)
    : await listedAt(s3, from);
  return newest && { ...newest, route, outputName, position: outputName };
}

async function isNewestWithoutOutput(deployment: Deployment, upload: ListedUpload): Promise<boolean> {
  const { route, key, outputName } = upload;
  if (await listedAt(deployment.s3, { bucket: route.outputBucket, key: outputName })) return false;
  return !hasSiblings(route) || (await newestFor(deployment, route, key, outputName))?.key === key;
}

/** A name comes before all others that start with it. */
async function listedAt(s3: S3Client, address: Address): Promise<Listed | undefined> {
  for await (const first of list(s3, address, interrupted)) return first.key === address.key ? first : undefined;
  return undefined;
}
