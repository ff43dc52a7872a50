/** Finds what a name stands for when it is to be downloaded: one output, or all under a prefix. */
import { pMapIterable } from "p-map";
import { isDenied, unlessDenied } from "../lib/contract/aws-errors.ts";
import { type Address, isFolderMarker, urlOf } from "../lib/contract/routing.ts";
import { asOutput, uploadNameOf } from "../lib/provenance/provenance.ts";
import { byRecency, recencyOf } from "../lib/provenance/recency.ts";
import { isOutputOf } from "../lib/provenance/upload-id.ts";
import { head, type StoredObject } from "../lib/transfer/head.ts";
import type { Listed } from "../lib/transfer/list.ts";
import { parseName, type TypedName } from "./names/parse-name.ts";
import type { OutputBuckets } from "./stack/deployment.ts";
import { findObject } from "./stack/objects.ts";
import { PARALLEL_HEADS } from "./stack/receipts.ts";
import { type DeployedRoute, outputAddress } from "./stack/routes.ts";
import type { Classified } from "./walk/classes.ts";
import { each, memoryToDownload, type Outcome } from "./walk/each.ts";
import { search } from "./walk/earlier-outputs.ts";
import { contextOf, inspectIfShown, type ListedOutput, nameOf, type WalkOptions } from "./walk/inspect.ts";
import { cluesIn, outputRanges } from "./walk/output-listing.ts";
import { walkOutputs } from "./walk/walk.ts";

/** In a listing, an output with exactly the given name is among the first that start with it. */
const MAX_CANDIDATES = 1000;

export interface Download {
  /** The upload's name. */
  readonly key: string;
  readonly route?: DeployedRoute;
  readonly object: StoredObject;
}

export type Wanted =
  { readonly kind: "one"; readonly download: Download } | { readonly kind: "prefix"; readonly prefix: string };

/** `photos` is that output if there is one, or else the folder `photos/`, or else every name that starts so. */
export async function findWanted(
  buckets: OutputBuckets,
  text: string,
  versionId?: string,
): Promise<Wanted | undefined> {
  const name = parseName(text, buckets);
  const { download, denial } = await findByName(buckets, name, versionId);
  if (download && versionId !== undefined) return { kind: "one", download };
  if (download) {
    const isNewest = (await compareWithInbox(buckets, name, download)) === "newest";
    return { kind: "one", download: (isNewest ? undefined : await findNewer(buckets, text, download)) ?? download };
  }
  if (versionId !== undefined) throw denial ?? new Error(`"${text}" has no version ${versionId}`);

  const wanted = await findByListing(buckets, name).catch((error) => Promise.reject(denial ?? error));
  if (denial && wanted?.kind !== "prefix") throw denial;
  return wanted;
}

/**
 * Finds the output of a whole name. To save listings, it searches only if there is no output or the inbox has a newer
 * upload.
 */
export async function findOutput(buckets: OutputBuckets, text: string): Promise<Download | undefined> {
  const name = parseName(text, buckets);
  const { download, denial } = await findByName(buckets, name);
  if (denial && !download) throw denial;
  if (download && (await compareWithInbox(buckets, name, download)) !== "older") return download;
  return (await findNewer(buckets, text, download)) ?? download;
}

/**
 * Calls `save` for each output under a prefix, concurrently. `depth` is how many of its folders lie below the prefix.
 */
export function downloadAll<Value>(
  buckets: OutputBuckets,
  prefix: string,
  options: WalkOptions,
  save: (download: Download, depth: number) => Promise<Value>,
): AsyncIterable<Outcome<ListedOutput, Value | undefined>> {
  const context = contextOf(buckets, prefix, options);
  return each(buckets, walkOutputs(context), {
    memoryFor: ({ size }) => memoryToDownload({ size: 2 * size }),
    async work(listed) {
      const object = await inspectIfShown(context, listed);
      if (!object) return undefined;
      const download = downloadOf(buckets, object);
      const rest = context.name.restOf(download.key, object.key) ?? download.key;
      return save(download, rest.split("/").length - 1);
    },
  });
}

function downloadOf(buckets: OutputBuckets, object: Classified): Download {
  if (!object.stored) throw object.error;
  return { key: nameOf(buckets, object), route: object.route, object: object.stored };
}

/** Whether an output is of the newest upload. If it was asked for by its own name, no other is wanted. */
async function compareWithInbox(
  buckets: OutputBuckets,
  name: TypedName,
  { key, object }: Download,
): Promise<"newest" | "older" | "unknown"> {
  const output = asOutput(object);
  if (!buckets.outputs || !output || !name.asUploads.includes(key)) return "newest";
  const address = { bucket: buckets.outputs.InboxBucket, key: uploadNameOf(output) ?? key };
  const found = await head(buckets.s3, address, buckets.signal).catch(unlessDenied);
  if (!found) return "unknown";
  return isOutputOf(found, output) ? "newest" : "older";
}

/** After a change of names that was rolled back, the newest output is not under the current name. */
async function findNewer(buckets: OutputBuckets, text: string, than?: Download): Promise<Download | undefined> {
  const context = contextOf(buckets, text, { willRead: "perhaps" });
  const sinceMs = than ? recencyOf(than.object).uploadedMs : 0;
  const clues = cluesIn(context.name, buckets);
  const mayBeNewer = (listed: Listed): boolean =>
    Number(listed.time) >= sinceMs &&
    clues.some((clue) => listed.key.includes(clue)) &&
    urlOf(listed) !== (than && urlOf(than.object));
  let newest = than;
  for (const range of outputRanges(context)) {
    for await (const object of search(context, range, { mayBeWanted: mayBeNewer })) {
      const isOfName = context.name.asUploads.includes(nameOf(buckets, object));
      if (!isOfName || object.class === "not ours" || object.class === "other route") continue;
      newest = newer(newest, downloadOf(buckets, object));
    }
  }
  return newest;
}

function newer(a: Download | undefined, b: Download): Download {
  return a && byRecency(recencyOf(a.object), recencyOf(b.object)) >= 0 ? a : b;
}

async function findByListing(buckets: OutputBuckets, name: TypedName): Promise<Wanted | undefined> {
  const { text } = name;
  const isFolder = text === "" || text.endsWith("/");
  const folder = isFolder ? text : `${text}/`;
  if ((await firstUnder(buckets, folder, 1)).length > 0) return { kind: "prefix", prefix: folder };
  const candidates = isFolder ? [] : await firstUnder(buckets, text, MAX_CANDIDATES);
  const exact = candidates.filter((object) => name.is(nameOf(buckets, object), object.key));
  if (exact.length > 0)
    return { kind: "one", download: exact.map((object) => downloadOf(buckets, object)).reduce(newer) };
  return candidates.length > 0 ? { kind: "prefix", prefix: text } : undefined;
}

async function firstUnder(buckets: OutputBuckets, text: string, count: number): Promise<Classified[]> {
  const context = contextOf(buckets, text);
  const concurrency = Math.min(4 * count, PARALLEL_HEADS);
  const found: Classified[] = [];
  for await (const object of pMapIterable(walkOutputs(context), (listed) => inspectIfShown(context, listed), {
    concurrency,
  })) {
    if (object && found.push(object) === count) break;
  }
  return found;
}

/** A caller who may list only one route gets 403 for a missing name, so a denial does not end the search. */
async function findByName(
  buckets: OutputBuckets,
  name: TypedName,
  versionId?: string,
): Promise<{ download?: Download; denial?: unknown }> {
  let denial: unknown;
  for (const { key, route, address } of placesFor(buckets, name)) {
    let object: StoredObject | undefined;
    try {
      object = await findObject(buckets, { ...address, versionId }, { withChecksum: true });
    } catch (error) {
      if (!isDenied(error)) throw error;
      if (route) denial ??= error;
    }
    if (!object || (isFolderMarker(object) && !asOutput(object))) continue;
    const download = { key, route, object };
    if (route) return { download };

    // No route writes this name now. Accept it if it is one of our outputs. With --route, the listing checks whose it
    // is.
    const output = asOutput(object);
    const needsListing = buckets.wanted && versionId === undefined;
    if (output && !needsListing) return { download: { ...download, key: uploadNameOf(output) ?? key } };
  }
  return { denial };
}

/** Where a route would put the name's output, and then the name itself in each output bucket. */
function placesFor(buckets: OutputBuckets, name: TypedName): (Omit<Download, "object"> & { address: Address })[] {
  if (name.text === "") return [];
  const places = [
    ...name.uploads.map((upload) => ({ ...upload, address: outputAddress(upload) })),
    ...name.forms.flatMap((key) =>
      buckets.chosen.map((route) => ({ key, address: { bucket: route.outputBucket, key } })),
    ),
  ];
  const urls = places.map(({ address }) => urlOf(address));
  return places.filter(({ address }, index) => urls.indexOf(urlOf(address)) === index);
}
