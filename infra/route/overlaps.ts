/** Refuses routes that conflict. The error gives an example of a name that shows the conflict. */
import {
  inboxKeysOf,
  outputStartOf,
  passesFilter,
  type Routing,
  routeFedBy,
  routeFor,
  startAlike,
} from "../../lib/contract/routing.ts";
import { isToken } from "../resources/checks.ts";

export interface Placed extends Routing {
  readonly name?: string;
  /** An identifier that is the same for the same bucket. */
  readonly bucket: string;
}

export function checkOverlaps(routes: readonly Placed[], inbox: string): void {
  for (const [index, route] of routes.entries()) {
    const { name, prefix, suffix, outputPrefix, outputSuffix } = route;
    if (name && isToken(prefix + suffix + outputPrefix + outputSuffix)) {
      throw new Error(
        `route ${name}: its prefixes and suffixes are checked at synthesis, so they cannot come from a token`,
      );
    }
    if (route.bucket === inbox && !isToken(prefix + outputPrefix)) refuseLoop(route, routes, inbox);
    for (const other of routes.slice(0, index)) {
      refuseTie(other, route);
      const clash = sameOutputOf(other, route, routes);
      if (clash) throw new Error(`${clash}; ${adviceFor([other, route], routes, inbox)}`);
    }
  }
}

/**
 * Tries each way to give these routes an `outputPrefix`, and advises the first that leaves them clear of all others.
 */
function adviceFor(suspects: readonly Placed[], routes: readonly Placed[], inbox: string): string {
  const moved = (route: Placed): Placed => ({ ...route, outputPrefix: `${route.name}-out/` });
  for (const chosen of [...suspects.map((route) => [route]), suspects, routes]) {
    const after = routes.map((route) => (chosen.includes(route) ? moved(route) : route));
    const isClear = (route: Placed): boolean =>
      !(route.bucket === inbox && routeFedBy(route, after)) &&
      after.every((other) => other === route || !sameOutputOf(route, other, after));
    if (after.filter((_, index) => [...suspects, ...chosen].includes(routes[index] as Placed)).every(isClear)) {
      return chosen
        .map((route) => `give route ${route.name} the outputPrefix "${moved(route).outputPrefix}"`)
        .join(", and ");
    }
  }
  return `give route ${suspects.at(-1)?.name} an outputBucket of its own`;
}

function refuseLoop(route: Placed, routes: readonly Placed[], inbox: string): void {
  const fed = routeFedBy(route, routes);
  if (!fed) return;
  const of = ({ name }: Placed): string => (name ? ` of route ${name}` : "");
  throw new Error(
    `inboxBucket and outputBucket are one bucket, and outputs${of(route)} under "${outputStartOf(route)}" ` +
      `could match prefix "${fed.prefix}"${of(fed)}, so the function would trigger itself in a loop; ` +
      (route.name
        ? adviceFor([route], routes, inbox)
        : 'use two buckets, or prefixes such as { prefix: "plain/", outputPrefix: "encrypted/" }'),
  );
}

function refuseTie(a: Placed, b: Placed): void {
  if (a.prefix !== b.prefix) return;
  const names = [a, b].flatMap(spellingsOf).map((end) => `${a.prefix}NAME${end}`);
  const shared = names.find((name) => passesFilter(a, name) && passesFilter(b, name));
  if (shared) {
    throw new Error(`routes ${a.name} and ${b.name} would both take "${shared}"; give them other prefixes or suffixes`);
  }
}

function sameOutputOf(a: Placed, b: Placed, routes: readonly Placed[]): string | undefined {
  const starts = [outputStartOf(a), outputStartOf(b)] as const;
  if (a.bucket !== b.bucket || !startAlike(...starts)) return undefined;
  const start = starts[0].length > starts[1].length ? starts[0] : starts[1];
  const sourceFor = (route: Placed, output: string): string | undefined =>
    inboxKeysOf(route, output).find((key) => routeFor(routes, key) === route);
  for (const output of [a, b].flatMap(outputEndsOf).map((end) => `${start}NAME${end}`)) {
    const [first, second] = [sourceFor(a, output), sourceFor(b, output)];
    if (first && second)
      return `routes ${a.name} and ${b.name} could both write "${output}", from "${first}" and "${second}"`;
  }
  return undefined;
}

/** The usual ways to spell the ends of the names that a route takes. */
export function spellingsOf({ suffix, suffixes }: Routing): string[] {
  return suffixes ? [...new Set(suffixes.flatMap((each) => [each, each.toLowerCase(), each.toUpperCase()]))] : [suffix];
}

export function outputEndsOf(routing: Routing): string[] {
  return (routing.stripSuffix ? [""] : spellingsOf(routing)).map((end) => end + routing.outputSuffix);
}
