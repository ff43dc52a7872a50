/** Which uploads a route takes, and what their outputs are called. */

/** `key` is S3's word for an object's name. */
export interface Address {
  readonly bucket: string;
  readonly key: string;
  /** Without it, the current version is meant. */
  readonly versionId?: string;
}

export interface Routing {
  readonly prefix: string;
  readonly suffix: string;
  /** Suffixes in any letter case. They take the place of `suffix`. */
  readonly suffixes?: readonly string[];
  readonly ignoreSuffixes?: readonly string[];
  /** Each is tried against every part of a name after the prefix. `*` stands for any text. */
  readonly ignoreNames?: readonly string[];
  readonly outputPrefix: string;
  readonly outputSuffix: string;
  readonly stripPrefix?: boolean;
  readonly stripSuffix?: boolean;
}

export const MAX_KEY_BYTES = 1024;

export function urlOf({ bucket, key }: Address): string {
  return `s3://${bucket}/${key}`;
}

/** The longest prefix wins, among the routes that take the name or ignore it. */
export function pickRoute<R extends Routing>(routes: readonly R[], key: string): R | "ignored" | undefined {
  if (whyMisspelt(routes, key)) return undefined;
  let picked: R | "ignored" | undefined;
  let longest = -1;
  for (const route of routes) {
    const { length } = route.prefix;
    if (length < longest || !key.startsWith(route.prefix)) continue;
    if (passesFilter(route, key)) [picked, longest] = [route, length];
    else if (length > longest && isIgnoredBy(route, key)) [picked, longest] = ["ignored", length];
  }
  return picked;
}

/**
 * `ü` is one character in Unicode's form NFC, and two in NFD, which macOS uses. S3 and IAM tell them apart, and people
 * do not. So a name that has a prefix in its other form must not fall to a route with a shorter prefix.
 */
export function whyMisspelt(routes: readonly Routing[], key: string): string | undefined {
  if (!/[^ -~]/.test(key)) return undefined;
  const lengths = routes.map(({ prefix }) => (key.startsWith(prefix) ? prefix.normalize().length : -1));
  const meant = routes.find(
    ({ prefix }) => key.normalize().startsWith(prefix.normalize()) && prefix.normalize().length > Math.max(...lengths),
  );
  return meant && `it starts with the prefix ${meant.prefix} in another Unicode form; upload it with \`put --route\``;
}

export function routeFor<R extends Routing>(routes: readonly R[], key: string): R | undefined {
  const picked = pickRoute(routes, key);
  return picked === "ignored" ? undefined : picked;
}

/** A route's name, which is "default" for the single route of a pipeline without `routes`. */
export function nameOfRoute({ name }: { readonly name?: string }): string {
  return name ?? "default";
}

/** The route's part in the ids of its resources, which take only letters and digits. */
export function idOfRoute(name = "default"): string {
  return name.replace(/[^a-z\d]/gi, "");
}

/** Tells which names in the inbox this route gives one output. */
export function sharesOutput(routes: readonly Routing[], route: Routing, outputKey: string): (key: string) => boolean {
  return (key) => routeFor(routes, key) === route && outputKeyOf(route, key) === outputKey;
}

export function passesFilter(routing: Routing, key: string): boolean {
  return key.startsWith(routing.prefix) && suffixIn(routing, key) !== undefined && !isIgnoredBy(routing, key);
}

function isIgnoredBy({ prefix, ignoreSuffixes, ignoreNames }: Routing, key: string): boolean {
  if (endingIn(ignoreSuffixes, key) !== undefined) return true;
  if (!ignoreNames) return false;
  const parts = key.slice(prefix.length).split("/");
  return parts.some((part) => ignoreNames.some((pattern) => fits(pattern, part)));
}

/** Matches a `*` pattern. A regular expression could be made to backtrack for minutes by a chosen name. */
function fits(pattern: string, text: string): boolean {
  const [first = "", ...rest] = pattern.split("*");
  const last = rest.pop();
  if (last === undefined) return text === first;
  let at = first.length;
  for (const piece of rest) at = text.includes(piece, at) ? text.indexOf(piece, at) + piece.length : Infinity;
  return text.startsWith(first) && text.endsWith(last) && at <= text.length - last.length;
}

/** The end of a name that the filter matches, as the name spells it. */
export function suffixIn({ suffix, suffixes }: Routing, key: string): string | undefined {
  if (suffixes) return endingIn(suffixes, key);
  return key.endsWith(suffix) ? suffix : undefined;
}

/** Whether several names, such as `a.pgp` and `a.GPG`, can have one output. */
export function hasSiblings({ suffixes, stripSuffix }: Routing): boolean {
  return Boolean(suffixes && stripSuffix);
}

export function outputKeyOf(routing: Routing, key: string): string {
  return routing.outputPrefix + withoutStripped(routing, key) + routing.outputSuffix;
}

/** The names that would have this output, with each of `suffixes` spelled as it was given. */
export function inboxKeysOf(routing: Routing, outputKey: string): string[] {
  const { prefix, suffix, suffixes = [suffix], outputPrefix, outputSuffix, stripPrefix, stripSuffix } = routing;
  const kept = outputKey.slice(outputPrefix.length, outputKey.length - outputSuffix.length);
  return (stripSuffix ? suffixes : [""])
    .map((end) => (stripPrefix ? prefix : "") + kept + end)
    .filter((key) => passesFilter(routing, key) && outputKeyOf(routing, key) === outputKey);
}

/** Says why an upload can have no output, if that is so. */
export function whyUnnamable(routing: Routing, key: string): string | undefined {
  if (withoutStripped(routing, key) === "") {
    return "nothing is left of its name once the prefix and suffix are stripped";
  }
  if (Buffer.byteLength(outputKeyOf(routing, key)) <= MAX_KEY_BYTES) return undefined;
  return "the output's name would be longer than S3's 1,024 bytes; upload it under a shorter name";
}

/** The prefix that all of a route's outputs have. */
export function outputStartOf({ prefix, outputPrefix, stripPrefix }: Routing): string {
  return outputPrefix + (stripPrefix ? "" : prefix);
}

/** The route that could take this one's outputs for new uploads, if they were written to the inbox itself. */
export function routeFedBy<R extends Routing>(routing: Routing, routes: readonly R[]): R | undefined {
  return routes.find(({ prefix }) => startAlike(prefix, outputStartOf(routing)));
}

/** Whether one name could start with both. */
export function startAlike(a: string, b: string): boolean {
  return a.startsWith(b) || b.startsWith(a);
}

/** What the S3 console, or Hadoop, makes for a new folder. */
export function isFolderMarker({ key, size }: { readonly key: string; readonly size: number }): boolean {
  return (key.endsWith("/") || key.endsWith("_$folder$")) && size === 0;
}

export function withoutSuffix(routing: Routing, key: string): string {
  return routing.stripSuffix ? key.slice(0, key.length - (suffixIn(routing, key)?.length ?? 0)) : key;
}

function withoutStripped(routing: Routing, key: string): string {
  return withoutSuffix(routing, key).slice(routing.stripPrefix ? routing.prefix.length : 0);
}

/** The longest of these that the name ends in, in any letter case. */
function endingIn(suffixes: readonly string[] | undefined, key: string): string | undefined {
  let found: string | undefined;
  for (const suffix of suffixes ?? []) {
    const end = key.slice(-suffix.length);
    if (end.length > (found?.length ?? 0) && end.toLowerCase() === suffix.toLowerCase()) found = end;
  }
  return found;
}
