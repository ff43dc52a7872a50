import { isFolderMarker, outputStartOf, startAlike } from "../../functions/contract/routing.ts";
import { list } from "../../functions/transfer/list.ts";
import { interrupted } from "../terminal/interrupt.ts";
import type { Deployment, OutputPlace } from "./deployment.ts";
import { asUpload, type DeployedRoute, type Named, sourcesOf } from "./routes.ts";

export interface Entry extends Named {
  readonly size: number;
  readonly time?: Date;
}

export interface OutputEntry extends Entry {
  readonly outputKey: string;
  /** The prefix that found it, as a start of its name in the inbox. */
  readonly start: string;
}

/** The inbox's objects that the chosen routes take. */
export async function* listInbox(deployment: Deployment, prefix: string): AsyncIterable<Entry> {
  const { s3, outputs, chosen } = deployment;
  const starts = chosen
    .filter((route) => startAlike(route.prefix, prefix))
    .map((route) => (route.prefix.length > prefix.length ? route.prefix : prefix));
  for (const key of new Set(
    starts.filter((start) => !starts.some((other) => other !== start && start.startsWith(other))),
  )) {
    for await (const entry of list(s3, { bucket: outputs.InboxBucket, key }, interrupted)) {
      const upload = asUpload(deployment, entry.key);
      if (upload && !isFolderMarker(entry)) yield { ...entry, ...upload };
    }
  }
}

/** The outputs whose names in the inbox start with a prefix. */
export async function* listOutputs(place: OutputPlace, prefix: string): AsyncIterable<OutputEntry> {
  for (const route of place.chosen.filter((each) => startAlike(each.prefix, prefix))) {
    yield* listUnder(place, route, outputPrefixFor(route, prefix), prefix);
  }
}

/** As `listOutputs`. If that finds none, the prefix is taken to be of the outputs' own names, or to follow the route's. */
export async function listEitherWay(place: OutputPlace, prefix: string): Promise<OutputEntry[]> {
  const entries: OutputEntry[] = [];
  for await (const entry of listOutputs(place, prefix)) entries.push(entry);
  if (entries.length > 0) return entries;

  for (const route of place.chosen) {
    const outputStart = outputStartOf(route);
    const isTried = startAlike(route.prefix, prefix) && outputPrefixFor(route, prefix) === prefix;
    if (isTried || !startAlike(outputStart, prefix)) continue;
    const start = (route.stripPrefix ? route.prefix : "") + prefix.slice(route.outputPrefix.length);
    for await (const entry of listUnder(place, route, prefix.length > outputStart.length ? prefix : outputStart)) {
      entries.push({ ...entry, start });
    }
  }
  const [only] = place.chosen.length < place.routes.length ? place.chosen : [];
  if (entries.length === 0 && only?.prefix) {
    for await (const entry of listOutputs(place, only.prefix + prefix)) entries.push(entry);
  }
  return entries;
}

async function* listUnder(
  place: OutputPlace,
  route: DeployedRoute,
  outputPrefix: string,
  start = "",
): AsyncIterable<OutputEntry> {
  for await (const entry of list(place.s3, { bucket: route.outputBucket, key: outputPrefix }, interrupted)) {
    const source = sourcesOf(place, route, entry.key).find(({ key }) => key.startsWith(start));
    if (source && !isFolderMarker(entry)) yield { ...entry, ...source, outputKey: entry.key, start };
  }
}

function outputPrefixFor(route: DeployedRoute, inboxPrefix: string): string {
  const { prefix, suffix, suffixes = [suffix], stripSuffix } = route;
  const rest = inboxPrefix.slice(prefix.length);
  // The end of the prefix may be part of a suffix that the outputs do not have.
  const doubtful = stripSuffix ? Math.max(...suffixes.map(({ length }) => length)) : 0;
  const certain = rest.slice(0, Math.max(0, rest.length - doubtful)).toWellFormed();
  return outputStartOf(route) + certain.replace(/\uFFFD$/, "");
}
