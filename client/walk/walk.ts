/** One walk over all that starts with a name, in the order of the outputs' names. */

import { type Address, hasSiblings, outputStartOf, sharesOutput, withoutSuffix } from "../../lib/contract/routing.ts";
import { compareNames } from "../../lib/contract/text.ts";
import { byAge, listSiblings } from "../../lib/transfer/siblings.ts";
import type { RoutePrefixes } from "../names/parse-name.ts";
import type { Deployment } from "../stack/deployment.ts";
import { listedAt } from "../stack/objects.ts";
import { type DeployedRoute, uploadsFor } from "../stack/routes.ts";
import { search } from "./earlier-outputs.ts";
import { inboxPositionBefore, type ListedUpload, uploadsOn } from "./inbox-listing.ts";
import type { ListedOutput, WalkContext } from "./inspect.ts";
import { merge, type Positioned, type SortedStream, sortWithin } from "./merge.ts";
import { listRange, type OutputRange, outputRanges } from "./output-listing.ts";
import { isInShard } from "./shard.ts";

/**
 * A suffix changes the order of names: `a` comes before `a-1`, and `a.x` after `a-1.x`. Most move only a few places.
 */
export const SLACK = 500;

/** An output's address, with the upload that should have it, or the object that is there, or both. */
export interface Entry extends Positioned {
  readonly address: Address;
  /** If several uploads share the output, the newest. */
  readonly upload?: ListedUpload;
  readonly output?: ListedOutput;
}

type Walk = WalkContext<Deployment>;

export function walkOutputs(context: WalkContext): AsyncIterable<ListedOutput> {
  return merge(outputSources(context));
}

/** All that lies where the current routes write, and what the search finds elsewhere. */
function outputSources(context: WalkContext): SortedStream<ListedOutput>[] {
  async function* listedIn(range: OutputRange): AsyncIterable<ListedOutput> {
    for await (const { listed, placing } of listRange(context, range)) {
      const needsRecord = placing === "perhaps";
      if (placing === "in" || (needsRecord && !context.isQuick)) yield { ...listed, position: listed.key, needsRecord };
    }
  }
  async function* foundIn(range: OutputRange): AsyncIterable<ListedOutput> {
    for await (const classified of search(context, range)) {
      const { bucket, key, size, etag, time } = classified;
      yield { bucket, key, size, etag, time, position: key, classified };
    }
  }
  return outputRanges(context)
    .filter(({ isCurrent }) => isCurrent || !context.isQuick)
    .map((range) => ({ position: range.prefix, items: range.isCurrent ? listedIn(range) : foundIn(range) }));
}

export async function* walk(context: Walk): AsyncIterable<Entry> {
  // The name that each route's listing of the inbox has reached.
  const reached = new Map<DeployedRoute, string>();
  const ofUploads = context.name.prefixes.map((on) => ({
    position: outputStartOf(on.route),
    items: uploadsByOutput(context, on, reached),
  }));
  let position = context.after ?? "";
  let group: Entry[] = [];

  async function* finishGroup(): AsyncIterable<Entry> {
    for (const entry of group) {
      const mayHaveLateUpload = !entry.upload || hasSiblings(entry.upload.route);
      const paired = mayHaveLateUpload ? await withLateUpload(context, entry, reached) : entry;
      // With no output, a newer sibling gets an entry of its own when it is listed.
      if (paired.output || paired.upload?.key === entry.upload?.key) yield paired;
    }
  }
  for await (const listed of merge<ListedUpload | ListedOutput>([...ofUploads, ...outputSources(context)])) {
    const order = compareNames(listed.position, position);
    if (order < 0 && "route" in listed) {
      // If the upload has an output, the two were paired when that was listed.
      if (await isNewestWithoutOutput(context.buckets, listed)) yield entryOf(listed);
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
  { buckets, name, after, shard }: Walk,
  on: RoutePrefixes,
  reached: Map<DeployedRoute, string>,
): AsyncIterable<ListedUpload> {
  const { route } = on;
  const start = outputStartOf(route);
  async function* uploads(): AsyncIterable<ListedUpload> {
    if (after !== undefined && compareNames(start, after) < 0 && !after.startsWith(start)) return;
    for await (const upload of uploadsOn(buckets, name, on, inboxPositionBefore(route, after))) {
      reached.set(route, upload.key);
      if (wasPassed(upload, after) || !isInShard(shard, upload.outputName)) continue;
      yield { ...upload, position: upload.outputName };
    }
    reached.delete(route);
  }
  return route.stripSuffix || route.outputSuffix ? sortWithin(SLACK, uploads()) : uploads();
}

/**
 * Whether a run that got as far as `after` has dealt with it. With stripSuffix, an upload can be listed after its
 * output.
 */
function wasPassed({ key, route, outputName }: ListedUpload, after: string | undefined): boolean {
  if (after === undefined || compareNames(outputName, after) > 0) return false;
  const asUpload = route.prefix + after.slice(outputStartOf(route).length);
  return outputName === after || !route.stripSuffix || compareNames(key, asUpload) <= 0;
}

/**
 * `a.gpg` is listed after all of `a-1.gpg` to `a-999.gpg`, and its output `a` before theirs. So it gets its own
 * request.
 */
async function withLateUpload(
  { buckets, name }: Walk,
  entry: Entry,
  reached: ReadonlyMap<DeployedRoute, string>,
): Promise<Entry> {
  for (const [route, lastListed] of reached) {
    const [likely] = route.stripSuffix ? uploadsFor(buckets, route, entry.position) : [];
    if (!likely || route.outputBucket !== entry.address.bucket) continue;
    if (!lastListed.startsWith(withoutSuffix(route, likely.key))) continue;
    const upload = await newestFor(buckets, route, likely.key, entry.position);
    if (upload && name.begins(upload.key, entry.position)) return { ...entry, upload };
  }
  return entry;
}

async function newestFor(
  deployment: Deployment,
  route: DeployedRoute,
  key: string,
  outputName: string,
): Promise<ListedUpload | undefined> {
  const { s3, routes, outputs, signal } = deployment;
  const from = { bucket: outputs.InboxBucket, key };
  const isSibling = sharesOutput(routes, route, outputName);
  const newest = hasSiblings(route)
    ? (await listSiblings({ s3, from, route, isSibling }, signal)).at(-1)
    : await listedAt(deployment, from);
  return newest && { ...newest, route, outputName, position: outputName };
}

async function isNewestWithoutOutput(deployment: Deployment, upload: ListedUpload): Promise<boolean> {
  const { route, key, outputName } = upload;
  if (await listedAt(deployment, { bucket: route.outputBucket, key: outputName })) return false;
  return !hasSiblings(route) || (await newestFor(deployment, route, key, outputName))?.key === key;
}
