/** Works out which protections a name would lose if one list of routes replaced another. It makes no requests. */
import { nameOfRoute, routeFor } from "../../lib/contract/routing.ts";
import { hasConfidentialOutputs, variableOf } from "../../lib/contract/variables.ts";
import type { DeployedRoute } from "../stack/routes.ts";

export interface Loss {
  /** The deployed route that takes these names. */
  readonly route?: string;
  /** A pattern that stands for the names, such as `bank/*.csv`. */
  readonly names: string;
  readonly protection: string;
  /** The route that would take them instead. */
  readonly newRoute?: string;
}

/** Some names, with the deployed route that takes them and the planned one that would. */
export interface Handover {
  readonly names: string;
  readonly before: DeployedRoute;
  readonly after?: DeployedRoute;
}

const PROTECTIONS: Readonly<Record<string, (route: DeployedRoute) => unknown>> = {
  "a real cipher": ({ variables }) => hasConfidentialOutputs(variables),
  signing: ({ pgpSigningKey }) => pgpSigningKey,
  "the signer check": ({ variables }) => variableOf(variables, "pgpSigners"),
  deliverOnce: ({ deliverOnce }) => deliverOnce,
  uniqueNames: ({ uniqueNames }) => uniqueNames,
};

/** Only a name's prefix and suffix choose its route, so one name for each pair of those stands for all. */
export function handoversOf(current: readonly DeployedRoute[], planned: readonly DeployedRoute[]): Handover[] {
  const all = [...current, ...planned];
  const prefixes = new Set(all.map(({ prefix }) => prefix));
  const suffixes = new Set(["", ...all.flatMap(({ suffix, suffixes }) => suffixes?.flatMap(casesOf) ?? suffix)]);
  const handovers: Handover[] = [];
  for (const prefix of prefixes) {
    for (const suffix of suffixes) {
      const names = `${prefix}*${suffix}`;
      const [before, after] = [routeFor(current, names), routeFor(planned, names)];
      const isNew = !handovers.some((other) => other.before === before && other.after === after);
      if (before && isNew) handovers.push({ names, before, after });
    }
  }
  return handovers;
}

/** `suffixes` match in any letter case, and `suffix` in only one. */
function casesOf(suffix: string): string[] {
  const mixed = suffix.toLowerCase().replace(/[a-z]/, (letter) => letter.toUpperCase());
  return [suffix, suffix.toLowerCase(), suffix.toUpperCase(), mixed];
}

export function lossesIn({ names, before, after }: Handover): Loss[] {
  // A name that no route takes gets no output at all, so only its old versions are at risk.
  const lost = Object.entries(after ? PROTECTIONS : {})
    .filter(([, has]) => after && has(before) && !has(after))
    .map(([protection]) => protection);
  const [days, newDays] = [before.keepVersionsDays ?? 0, after?.keepVersionsDays ?? 0];
  if (newDays < days) lost.push(`kept versions (${days} days, and then ${newDays || "none"})`);
  const newRoute = after && nameOfRoute(after) !== nameOfRoute(before) ? nameOfRoute(after) : undefined;
  return lost.map((protection) => ({ route: nameOfRoute(before), names, protection, newRoute }));
}
