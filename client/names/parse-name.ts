/** What the start of a name, as a user types it, stands for: in the inbox, and among the outputs. */
import { hasSiblings, outputStartOf, routeFor, startAlike, withoutSuffix } from "../../lib/contract/routing.ts";
import { compareNames } from "../../lib/contract/text.ts";
import { type DeployedRoute, type Routes, spellingsOf } from "../stack/routes.ts";

/** Listings that between them hold all that the scope has on one route, and perhaps a little more. */
export interface Reach {
  readonly route: DeployedRoute;
  readonly inInbox: readonly string[];
  readonly inOutputs: readonly string[];
}

export interface Scope {
  readonly text: string;
  /** Of the chosen routes, those that can have a name in it. */
  readonly reaches: readonly Reach[];
  includes(uploadName: string, outputName: string): boolean;
}

export function scopeOf(text: string, routes: Routes): Scope {
  const { ofUploads, ofOutputs } = spellingsOf(routes, text);
  const reachOn = (route: DeployedRoute): Reach => {
    const { prefix, suffix, suffixes = [suffix], stripSuffix, outputSuffix } = route;
    const outputStart = outputStartOf(route);
    const [afterPrefix, afterOutputStart] = [restsOf(ofUploads, prefix), restsOf(ofOutputs, outputStart)];
    // The end of the text may be a part of a suffix that only one side has.
    const stems = afterPrefix.map((rest) => before(stripSuffix ? suffixes : [], rest));
    const inInbox = [...stems, ...afterOutputStart.map((rest) => before([outputSuffix], rest))];
    const inOutputs = [...stems, ...afterOutputStart];
    return {
      route,
      inInbox: outermost(inInbox.map((rest) => prefix + rest)),
      inOutputs: outermost(inOutputs.map((rest) => outputStart + rest)),
    };
  };
  return {
    text,
    reaches: routes.chosen.map(reachOn).filter(({ inInbox }) => inInbox.length > 0),
    includes: (uploadName, outputName) =>
      ofUploads.some((start) => uploadName.startsWith(start) || startsASibling(routes, start, uploadName)) ||
      ofOutputs.some((start) => outputName.startsWith(start)),
  };
}

/** Those that lie under no other, in order. */
export function outermost(starts: readonly string[]): string[] {
  const isInner = (start: string): boolean => starts.some((other) => other !== start && start.startsWith(other));
  return [...new Set(starts)].filter((start) => !isInner(start)).sort(compareNames);
}

/** What each text says of the names that have this start, beyond that start. */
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
