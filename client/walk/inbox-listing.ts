/** The inbox's side of the walk. */

import { isFolderMarker, outputKeyOf, outputStartOf, routeFor } from "../../lib/contract/routing.ts";
import { compareNames } from "../../lib/contract/text.ts";
import { type Listed, list } from "../../lib/transfer/list.ts";
import type { RoutePrefixes, TypedName } from "../names/parse-name.ts";
import type { Deployment } from "../stack/deployment.ts";
import type { DeployedRoute } from "../stack/routes.ts";
import { merge, type Positioned } from "./merge.ts";

export interface ListedUpload extends Listed, Positioned {
  readonly route: DeployedRoute;
  readonly outputName: string;
}

/** The uploads that start with a name, in the order of their own names. */
export function walkInbox(deployment: Deployment, name: TypedName, after?: string): AsyncIterable<ListedUpload> {
  return merge(
    name.prefixes.map((on) => ({ position: on.route.prefix, items: uploadsOn(deployment, name, on, after) })),
  );
}

export async function* uploadsOn(
  { s3, outputs, routes, signal }: Deployment,
  name: TypedName,
  { route, inInbox }: RoutePrefixes,
  after?: string,
): AsyncIterable<ListedUpload> {
  const inner = routes.filter((other) => other.prefix.length > route.prefix.length && takesAllUnderItsPrefix(other));
  const skipFrom = (last: string): string | undefined => inner.find(({ prefix }) => last.startsWith(prefix))?.prefix;
  for (const key of inInbox) {
    for await (const listed of list(s3, { bucket: outputs.InboxBucket, key }, signal, { after, skipFrom })) {
      if (routeFor(routes, listed.key) !== route || isFolderMarker(listed)) continue;
      const outputName = outputKeyOf(route, listed.key);
      if (name.begins(listed.key, outputName)) yield { ...listed, route, outputName, position: listed.key };
    }
  }
}

export function takesAllUnderItsPrefix({ suffix, suffixes }: DeployedRoute): boolean {
  return !suffix && !suffixes;
}

/** A name in the inbox that comes before every upload of this route whose output comes after `outputName`. */
export function inboxPositionBefore(route: DeployedRoute, outputName: string | undefined): string | undefined {
  const start = outputStartOf(route);
  if (!outputName?.startsWith(start)) return undefined;
  const rest = outputName.slice(start.length);
  // With the suffix `.x`, the upload `a` comes before `a-1`, and its output after.
  let kept = "";
  for (const character of rest) {
    if (compareNames(kept + character + route.outputSuffix, rest) > 0) break;
    kept += character;
  }
  return route.prefix + kept;
}
