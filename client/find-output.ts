/** What the name that `get` is given stands for: one output, or all under a prefix. */
import { pMapIterable } from "p-map";
import { isDenied } from "../lib/contract/aws-errors.ts";
import { type Address, isFolderMarker, urlOf } from "../lib/contract/routing.ts";
import { asOutput, uploadNameOf } from "../lib/provenance/provenance.ts";
import { byRecency, recencyOf } from "../lib/provenance/recency.ts";
import type { StoredObject } from "../lib/transfer/head.ts";
import type { Readers } from "./readers.ts";
import type { OutputBuckets } from "./stack/deployment.ts";
import { PARALLEL_LOOKS } from "./stack/receipts.ts";
import { type DeployedRoute, outputAddress, readingsOf, spellingsOf } from "./stack/routes.ts";
import type { Classified } from "./walk/classes.ts";
import { lookIfShown, nameOf, questionOf } from "./walk/look.ts";
import { walkOutputs } from "./walk/walk.ts";

/** An output of exactly the name asked for comes among the first that start with it. */
const MAX_CANDIDATES = 1000;

export interface Download {
  /** The upload's name. */
  readonly key: string;
  readonly route?: DeployedRoute;
  readonly object: StoredObject;
}

export type Wanted = { readonly download: Download } | { readonly prefix: string };

export function downloadOf(buckets: OutputBuckets, object: Classified): Download {
  if (!object.stored) throw object.error;
  return { key: nameOf(buckets, object), route: object.route, object: object.stored };
}

/** `photos` is that output if there is one, or else the folder `photos/`, or else every name that starts so. */
export async function findWanted(
  buckets: OutputBuckets,
  readerOf: Readers,
  asked: string,
  versionId: string | undefined,
): Promise<Wanted | undefined> {
  const { download, denial } = await findByName(buckets, readerOf, asked, versionId);
  if (download) return { download };
  if (versionId !== undefined) throw denial ?? new Error(`"${asked}" has no version ${versionId}`);

  const wanted = await findByListing(buckets, asked).catch((error) => Promise.reject(denial ?? error));
  if (denial && !(wanted && "prefix" in wanted)) throw denial;
  return wanted;
}

async function findByListing(buckets: OutputBuckets, asked: string): Promise<Wanted | undefined> {
  const isFolder = asked === "" || asked.endsWith("/");
  const folder = isFolder ? asked : `${asked}/`;
  if ((await firstUnder(buckets, folder, 1)).length > 0) return { prefix: folder };
  const candidates = isFolder ? [] : await firstUnder(buckets, asked, MAX_CANDIDATES);
  const { ofUploads, ofOutputs } = spellingsOf(buckets, asked);
  const exact = candidates
    .filter((object) => ofUploads.includes(nameOf(buckets, object)) || ofOutputs.includes(object.key))
    .map((object) => downloadOf(buckets, object))
    .sort((a, b) => byRecency(recencyOf(b.object), recencyOf(a.object)));
  if (exact[0]) return { download: exact[0] };
  return candidates.length > 0 ? { prefix: asked } : undefined;
}

async function firstUnder(buckets: OutputBuckets, text: string, count: number): Promise<Classified[]> {
  const question = questionOf(buckets, text);
  const concurrency = Math.min(4 * count, PARALLEL_LOOKS);
  const found: Classified[] = [];
  for await (const object of pMapIterable(walkOutputs(question), (listed) => lookIfShown(question, listed), {
    concurrency,
  })) {
    if (object && found.push(object) === count) break;
  }
  return found;
}

/** To someone who may list only one route, S3 denies a name that is not there. So a denial ends nothing yet. */
async function findByName(
  buckets: OutputBuckets,
  readerOf: Readers,
  asked: string,
  versionId: string | undefined,
): Promise<{ download?: Download; denial?: unknown }> {
  let denial: unknown;
  for (const { key, route, address } of placesFor(buckets, asked)) {
    let object: StoredObject | undefined;
    try {
      object = await readerOf(route).find({ ...address, versionId });
    } catch (error) {
      if (!isDenied(error)) throw error;
      if (route) denial ??= error;
    }
    if (!object || (isFolderMarker(object) && !asOutput(object))) continue;
    const download = { key, route, object };
    if (route) return { download };

    // No route writes this name now. Accept it if it is one of our outputs. With --route, the listing checks whose it is.
    const output = asOutput(object);
    const needsListing = buckets.wanted && versionId === undefined;
    if (output && !needsListing) return { download: { ...download, key: uploadNameOf(output) ?? key } };
  }
  return { denial };
}

/** Where a route would put the name's output, and then the name itself in each output bucket. */
function placesFor(buckets: OutputBuckets, asked: string): (Omit<Download, "object"> & { address: Address })[] {
  if (asked === "") return [];
  const places = [
    ...readingsOf(buckets, asked).map((reading) => ({ ...reading, address: outputAddress(reading) })),
    ...buckets.chosen.map((route) => ({ key: asked, address: { bucket: route.outputBucket, key: asked } })),
  ];
  const urls = places.map(({ address }) => urlOf(address));
  return places.filter(({ address }, index) => urls.indexOf(urlOf(address)) === index);
}
