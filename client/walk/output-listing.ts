/** The outputs' side of the walk, as far as listings show it. */

import { isFolderMarker, outputStartOf, routeFor, startAlike } from "../../lib/contract/routing.ts";
import { type Listed, list } from "../../lib/transfer/list.ts";
import { outermost, type TypedName } from "../names/parse-name.ts";
import type { OutputBuckets } from "../stack/deployment.ts";
import { type DeployedRoute, uploadsFor } from "../stack/routes.ts";
import { writersOf } from "./classes.ts";
import { takesAllUnderItsPrefix } from "./inbox-listing.ts";
import type { WalkContext } from "./inspect.ts";
import { isInShard } from "./shard.ts";

/** The objects under one prefix of one bucket, less those under `covered`, which other ranges hold. */
export interface OutputRange {
  readonly bucket: string;
  readonly prefix: string;
  readonly covered: readonly string[];
  /** Whether the current routes write what was asked for here. Elsewhere, only earlier settings can have. */
  readonly isCurrent: boolean;
}

/** The ranges to list. Between them, they cover each output bucket once. */
export function outputRanges({ buckets, name }: WalkContext): OutputRange[] {
  const all = new Set(
    [...buckets.routes.map((route) => route.outputBucket), buckets.outputs?.OutputBucket ?? []].flat(),
  );
  return [...all].flatMap((bucket) => {
    const here = name.prefixes.filter(({ route }) => route.outputBucket === bucket);
    const currentPrefixes = outermost(here.flatMap(({ inOutputs }) => inOutputs));
    const ranges: OutputRange[] = currentPrefixes.map((prefix) => ({ bucket, prefix, covered: [], isCurrent: true }));
    // The text may be the start of an earlier name, which the search of a large bucket would never reach.
    for (const prefix of buckets.outputs ? [...name.forms, ""] : []) {
      const covered = ranges.map((range) => range.prefix);
      if (!covered.some((start) => prefix.startsWith(start)))
        ranges.push({ bucket, prefix, covered, isCurrent: false });
    }
    return ranges;
  });
}

export async function* listRange(
  { buckets, name, leftOut, after, shard }: WalkContext,
  { bucket, prefix, covered }: OutputRange,
): AsyncIterable<{ readonly listed: Listed; readonly placing: Placing }> {
  const others = plainlyOtherRoutes(buckets, name, bucket);
  const skippable = others.filter((route) => isAloneUnderItsStart(route, name)).map(outputStartOf);
  const skipFrom = (last: string): string | undefined => {
    const ofOther = skippable.find((start) => last.startsWith(start));
    if (ofOther !== undefined && name.begins(last, last)) leftOut.hasSkippedAhead = true;
    return ofOther ?? covered.find((start) => last.startsWith(start));
  };

  for await (const listed of list(buckets.s3, { bucket, key: prefix }, buckets.signal, { after, skipFrom })) {
    if (covered.some((start) => listed.key.startsWith(start)) || !isInShard(shard, listed.key)) continue;
    const isSkippable = skippable.some((start) => listed.key.startsWith(start));
    const placing = isSkippable ? ofOtherRoute(name, listed) : placeByName(listed, buckets, name, others);
    if (placing === "other route") leftOut.otherRoutes++;
    yield { listed, placing };
  }
}

/** The part of a name that any settings would have kept in its output's name: all but its prefix and its extension. */
export function cluesIn({ forms }: TypedName, { routes, wanted }: OutputBuckets): string[] {
  return forms
    .flatMap((form) => form.slice(routeFor(routes, form)?.prefix.length) || form || wanted?.prefix || [])
    .map((clue) => clue.replace(/(?<=.)\.[^./]*$/, ""));
}

/** `perhaps` means that the object does not match the given name by the current routes, but its metadata may. */
type Placing = "in" | "perhaps" | "other route" | "out";

/** Another route's object counts as skipped only if it matches the given name. */
function ofOtherRoute(name: TypedName, { key }: Listed): Placing {
  return name.begins(key, key) ? "other route" : "out";
}

function placeByName(
  listed: Listed,
  buckets: OutputBuckets,
  name: TypedName,
  plainlyOthers: readonly DeployedRoute[],
): Placing {
  const { bucket, key } = listed;
  const isUpload = bucket === buckets.outputs?.InboxBucket && routeFor(buckets.routes, key);
  if (isUpload || isFolderMarker(listed)) return "out";
  const writers = writersOf(listed, buckets);
  if (writers.length === 0) return "perhaps";
  const isAskedFor = (route: DeployedRoute): boolean =>
    uploadsFor(buckets, route, key).some((upload) => name.begins(upload.key, key));
  if (writers.some((route) => buckets.chosen.includes(route) && isAskedFor(route))) return "in";

  // A route that can write any name may now write where earlier settings put the output that we want.
  const hasClue = cluesIn(name, buckets).some((clue) => key.includes(clue));
  if (hasClue && !writers.some((route) => plainlyOthers.includes(route))) return "perhaps";
  return writers.some(isAskedFor) ? "other route" : "out";
}

/** The routes that cannot have the given name, and whose outputs have a prefix of their own. */
function plainlyOtherRoutes({ routes }: OutputBuckets, name: TypedName, bucket: string): DeployedRoute[] {
  const isReached = (route: DeployedRoute): boolean => name.prefixes.some((on) => on.route === route);
  return routes.filter((route) => route.outputBucket === bucket && outputStartOf(route) !== "" && !isReached(route));
}

function isAloneUnderItsStart(other: DeployedRoute, name: TypedName): boolean {
  const start = outputStartOf(other);
  return name.prefixes.every(({ route }) => {
    const ours = outputStartOf(route);
    if (route.outputBucket !== other.outputBucket || !startAlike(ours, start)) return true;
    // A route with a shorter prefix could write there only for uploads that this route takes from it.
    const uploads = route.prefix + start.slice(ours.length);
    const isTaken = other.prefix.length > route.prefix.length && uploads.startsWith(other.prefix);
    return start.startsWith(ours) && isTaken && takesAllUnderItsPrefix(other);
  });
}
