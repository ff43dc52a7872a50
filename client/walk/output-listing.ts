/** The outputs' side of the walk: where today's routes write, and a search for what earlier settings named otherwise. */

import { interrupted } from "../../cli/terminal/interrupt.ts";
import { isDenied } from "../../lib/contract/aws-errors.ts";
import { isFolderMarker, outputStartOf, routeFor, startAlike } from "../../lib/contract/routing.ts";
import { type Listed, list } from "../../lib/transfer/list.ts";
import { outermost, type Scope } from "../names/parse-name.ts";
import type { OutputBuckets } from "../stack/deployment.ts";
import { type DeployedRoute, uploadsFor } from "../stack/routes.ts";
import { writersOf } from "./classes.ts";
import { takesAllUnderItsPrefix } from "./inbox-listing.ts";
import type { LeftOut } from "./left-out.ts";
import type { Positioned, Source } from "./merge.ts";

/** A search gives up after this many objects in a row that have nothing to do with the question. */
export const MAX_MISSES = 10_000;

/** Whoever looks at what a search has found keeps its count. */
export interface Search {
  misses: number;
}

export interface ListedOutput extends Listed, Positioned {
  /** Present if today's routes do not put this name in the scope. Only its own record can. */
  readonly search?: Search;
}

export interface OutputListing {
  readonly buckets: OutputBuckets;
  readonly scope: Scope;
  readonly leftOut: LeftOut;
  readonly after?: string;
  /** Leaves out whatever only a look could place. */
  readonly isQuick?: boolean;
}

export function outputSources(listing: OutputListing): Source<ListedOutput>[] {
  const { buckets, scope, isQuick } = listing;
  const names = new Set(
    [...buckets.routes.map((route) => route.outputBucket), buckets.outputs?.OutputBucket ?? []].flat(),
  );
  return [...names].flatMap((bucket) => {
    const reaches = scope.reaches.filter(({ route }) => route.outputBucket === bucket);
    const starts = outermost(reaches.flatMap(({ inOutputs }) => inOutputs));
    const sources = starts.map((key) => ({ position: key, items: listUnder(listing, bucket, key, []) }));
    if (isQuick || !buckets.outputs) return sources;

    // The text may be the start of an earlier name, which the search of a large bucket would never reach.
    for (const key of new Set([scope.text, ""])) {
      if (starts.some((start) => key.startsWith(start))) continue;
      sources.push({ position: key, items: search(listing, bucket, key, [...starts]) });
      starts.push(key);
    }
    return sources;
  });
}

async function* search(
  listing: OutputListing,
  bucket: string,
  key: string,
  done: string[],
): AsyncIterable<ListedOutput> {
  try {
    yield* listUnder(listing, bucket, key, done, { misses: 0 });
  } catch (error) {
    if (!isDenied(error)) throw error;
    listing.leftOut.unsearched.set(bucket, "you may not list all of it");
  }
}

/** `done` are the starts that other listings cover. */
async function* listUnder(
  { buckets, scope, leftOut, after, isQuick }: OutputListing,
  bucket: string,
  key: string,
  done: readonly string[],
  limited?: Search,
): AsyncIterable<ListedOutput> {
  const search = limited ?? { misses: 0 };
  const others = plainlyOtherRoutes(buckets, scope, bucket);
  const skippable = others.filter((route) => isAloneUnderItsStart(route, scope)).map(outputStartOf);
  const skipFrom = (name: string): string | undefined => {
    const ofOther = skippable.find((start) => name.startsWith(start));
    if (ofOther !== undefined && scope.includes(name, name)) leftOut.hasSkippedAhead = true;
    return ofOther ?? done.find((start) => name.startsWith(start));
  };

  for await (const listed of list(buckets.s3, { bucket, key }, interrupted, { after, skipFrom })) {
    if (done.some((start) => listed.key.startsWith(start))) continue;
    if (limited && limited.misses >= MAX_MISSES) return void leftOut.unsearched.set(bucket, "it is too large");
    const placing = skippable.some((start) => listed.key.startsWith(start))
      ? ofOtherRoute(scope, listed)
      : placeByName(listed, buckets, scope, others);
    if (placing === "in") yield { ...listed, position: listed.key };
    else if (placing === "perhaps" && !isQuick) yield { ...listed, position: listed.key, search };
    else search.misses++;
    if (placing === "other route") leftOut.otherRoutes++;
  }
}

type Placing = "in" | "perhaps" | "other route" | "out";

/** It counts as left out only if it would otherwise have been asked for. */
function ofOtherRoute(scope: Scope, { key }: Listed): Placing {
  return scope.includes(key, key) ? "other route" : "out";
}

function placeByName(
  listed: Listed,
  buckets: OutputBuckets,
  scope: Scope,
  plainlyOthers: readonly DeployedRoute[],
): Placing {
  const { bucket, key } = listed;
  const isUpload = bucket === buckets.outputs?.InboxBucket && routeFor(buckets.routes, key);
  if (isUpload || isFolderMarker(listed)) return "out";
  const writers = writersOf(listed, buckets);
  if (writers.length === 0) return "perhaps";
  const isInScope = (route: DeployedRoute): boolean =>
    uploadsFor(buckets, route, key).some((upload) => scope.includes(upload.key, key));
  if (writers.some((route) => buckets.chosen.includes(route) && isInScope(route))) return "in";

  // A route that writes any name at all may be sitting where earlier settings put what we are looking for.
  const clue =
    scope.text.slice(routeFor(buckets.routes, scope.text)?.prefix.length) || scope.text || buckets.wanted?.prefix;
  if (clue && key.includes(clue) && !writers.some((route) => plainlyOthers.includes(route))) return "perhaps";
  return writers.some(isInScope) ? "other route" : "out";
}

/** Those that the scope does not reach, and whose outputs have a start of their own. */
function plainlyOtherRoutes({ routes }: OutputBuckets, scope: Scope, bucket: string): DeployedRoute[] {
  const isReached = (route: DeployedRoute): boolean => scope.reaches.some((reach) => reach.route === route);
  return routes.filter((route) => route.outputBucket === bucket && outputStartOf(route) !== "" && !isReached(route));
}

function isAloneUnderItsStart(other: DeployedRoute, scope: Scope): boolean {
  const start = outputStartOf(other);
  return scope.reaches.every(({ route }) => {
    const ours = outputStartOf(route);
    if (route.outputBucket !== other.outputBucket || !startAlike(ours, start)) return true;
    // Around it, we could write there only for uploads that it takes away from us.
    const uploads = route.prefix + start.slice(ours.length);
    const isTaken = other.prefix.length > route.prefix.length && uploads.startsWith(other.prefix);
    return start.startsWith(ours) && isTaken && takesAllUnderItsPrefix(other);
  });
}
