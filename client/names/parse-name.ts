/**
 * What a name means, as a user types it. It may be an upload's or an output's, whole or only its start, in either
 * Unicode form. With `--route`, it may also leave out the start that the route gives it.
 */
import {
  hasSiblings,
  outputKeyOf,
  outputStartOf,
  routeFor,
  startAlike,
  withoutSuffix,
} from "../../lib/contract/routing.ts";
import { compareNames } from "../../lib/contract/text.ts";
import { asUpload, type DeployedRoute, type RoutedName, type Routes, uploadsFor } from "../stack/routes.ts";

/**
 * The prefixes to list on one route. Between them they hold all that starts with the name, and perhaps a little more.
 */
export interface RoutePrefixes {
  readonly route: DeployedRoute;
  readonly inInbox: readonly string[];
  readonly inOutputs: readonly string[];
}

export interface TypedName {
  readonly text: string;
  /** The text as it is, and then in each other Unicode form. */
  readonly forms: readonly string[];
  /** Each upload name that the text could mean. */
  readonly asUploads: readonly string[];

  /** As a whole name: the uploads on the chosen routes that it can stand for, the likeliest first. */
  readonly uploads: readonly RoutedName[];
  /** As a whole name: whether it means this upload. An output's name means every upload that has that output. */
  is(uploadName: string, outputName?: string): boolean;

  /** As a prefix: what to list, for each chosen route that can have such a name. */
  readonly prefixes: readonly RoutePrefixes[];
  /** As a prefix: whether either name begins with it. */
  begins(uploadName: string, outputName: string): boolean;
  /** As a prefix: what follows it in the upload's name, or else in the output's. */
  restOf(uploadName: string, outputName: string): string | undefined;
}

export function parseName(text: string, routes: Routes): TypedName {
  const { wanted, chosen } = routes;
  const forms = formsOfName(text, routes);
  const spellings = forms.flatMap((form) => [
    { upload: form, output: form },
    ...(wanted ? [{ upload: wanted.prefix + form, output: outputStartOf(wanted) + form }] : []),
  ]);
  const asUploads = spellings.map(({ upload }) => upload);
  const asOutputs = spellings.map(({ output }) => output);
  const uploads = spellings.flatMap(({ upload, output }) =>
    [asUpload(routes, upload) ?? [], ...chosen.map((route) => uploadsFor(routes, route, output))].flat(),
  );

  function is(uploadName: string, outputName?: string): boolean {
    if (outputName !== undefined && asOutputs.includes(outputName)) return true;
    const upload = asUpload(routes, uploadName);
    if (!upload) return forms.includes(uploadName);
    return asUploads.includes(uploadName) || asOutputs.includes(outputKeyOf(upload.route, uploadName));
  }

  return {
    text,
    forms,
    asUploads,
    uploads: [...new Map(uploads.map((upload) => [upload.key, upload])).values()],
    is,
    prefixes: chosen
      .map((route) => prefixesOn(route, asUploads, asOutputs))
      .filter(({ inInbox }) => inInbox.length > 0),
    begins: (uploadName, outputName) =>
      asUploads.some((start) => uploadName.startsWith(start) || startsASibling(routes, start, uploadName)) ||
      asOutputs.some((start) => outputName.startsWith(start)),
    restOf: (uploadName, outputName) => after(asUploads, uploadName) ?? after(asOutputs, outputName),
  };
}

/** Adds the route's prefix to a file's name, unless the name starts with it already in some Unicode form. */
export function withPrefixOf(route: DeployedRoute, name: string): string {
  return route.prefix + ((route.name && after(formsOf(route.prefix), name)) ?? name);
}

function after(starts: readonly string[], name: string): string | undefined {
  const start = starts.find((each) => name.startsWith(each));
  return start === undefined ? undefined : name.slice(start.length);
}

function formsOf(text: string): string[] {
  return [...new Set([text, text.normalize("NFC"), text.normalize("NFD")])];
}

/** A name's prefix may be in its route's Unicode form, while the rest is in its uploader's. */
function formsOfName(name: string, { routes }: Routes): string[] {
  const mixed = routes
    .flatMap((route) => [route.prefix, outputStartOf(route)])
    .filter((start) => name.normalize().startsWith(start.normalize()))
    .flatMap((start) => formsOf(name.normalize().slice(start.normalize().length)).map((rest) => start + rest));
  return [...new Set([...formsOf(name), ...mixed])];
}

function prefixesOn(route: DeployedRoute, asUploads: readonly string[], asOutputs: readonly string[]): RoutePrefixes {
  const { prefix, suffix, suffixes = [suffix], stripSuffix, outputSuffix } = route;
  const outputStart = outputStartOf(route);
  const [afterPrefix, afterOutputStart] = [restsOf(asUploads, prefix), restsOf(asOutputs, outputStart)];
  // The end of the text may be a part of a suffix that only one side has.
  const stems = afterPrefix.map((rest) => before(stripSuffix ? suffixes : [], rest));
  const inInbox = [...stems, ...afterOutputStart.map((rest) => before([outputSuffix], rest))];
  const inOutputs = [...stems, ...afterOutputStart];
  return {
    route,
    inInbox: outermost(inInbox.map((rest) => prefix + rest)),
    inOutputs: outermost(inOutputs.map((rest) => outputStart + rest)),
  };
}

/** The prefixes that lie under no other, in order. */
export function outermost(starts: readonly string[]): string[] {
  const isInner = (start: string): boolean => starts.some((other) => other !== start && start.startsWith(other));
  return [...new Set(starts)].filter((start) => !isInner(start)).sort(compareNames);
}

/** For the names that begin with `start`: what each text requires of the rest of the name. */
function restsOf(texts: readonly string[], start: string): string[] {
  return texts.filter((text) => startAlike(text, start)).map((text) => text.slice(start.length));
}

/** Uploads that share an output, such as `a.pgp` and `a.GPG`, count as uploads of one name. */
function startsASibling({ routes }: Routes, text: string, uploadName: string): boolean {
  const route = routeFor(routes, uploadName);
  if (!route || !hasSiblings(route)) return false;
  const stem = withoutSuffix(route, uploadName);
  return text.startsWith(stem) && beginsASuffix(route.suffixes ?? [], text.slice(stem.length));
}

function beginsASuffix(suffixes: readonly string[], text: string): boolean {
  return suffixes.some((suffix) => suffix.toLowerCase().startsWith(text.toLowerCase()));
}

/** The text without the longest end of it that could begin one of the suffixes. */
function before(suffixes: readonly string[], text: string): string {
  let kept = "";
  for (const character of text) {
    if (beginsASuffix(suffixes, text.slice(kept.length))) break;
    kept += character;
  }
  return kept;
}
