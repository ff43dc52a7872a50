/** The objects that several routes read and write, as ARNs. */
import type { IBucket } from "aws-cdk-lib/aws-s3";
import { inboxObjects, outputObjects, patternOf } from "../route/patterns.ts";
import type { RouteResources } from "../route/route.ts";
import type { Pipeline } from "./pipeline.ts";

/** Past this many patterns, the whole of a bucket that we made is named, since a role's policies have little room. */
const MAX_PATTERNS = 12;

export function inboxArnsOf({ inbox, isInboxOurs }: Pipeline, routes: readonly RouteResources[]): string[] {
  return arnsIn(
    inbox,
    isInboxOurs,
    routes.map(({ routing }) => inboxObjects(routing)),
  );
}

/** The function HEADs an upload that no route takes, to see that it is still there. */
export function unmatchedIn({ inbox, isInboxOurs, unmatched, routes }: Pipeline): string[] {
  if (unmatched === "ignore") return [];
  const narrowed = routes.filter(({ routing }) => routing.suffix).map(({ routing }) => patternOf(routing.prefix));
  return arnsIn(inbox, isInboxOurs, isInboxOurs ? ["*"] : narrowed);
}

export function outputsOf(routes: readonly RouteResources[]): string[] {
  const destinations = new Map(routes.map(({ destination }) => [destination.bucket, destination.isOurs]));
  return [...destinations].flatMap(([bucket, isOurs]) => {
    const writers = routes.filter(({ destination }) => destination.bucket === bucket);
    return arnsIn(
      bucket,
      isOurs,
      writers.map(({ routing }) => outputObjects(routing)),
    );
  });
}

function arnsIn(bucket: IBucket, isOurs: boolean, patterns: string[]): string[] {
  return (isOurs && patterns.length > MAX_PATTERNS ? ["*"] : patterns).map((pattern) => bucket.arnForObjects(pattern));
}
