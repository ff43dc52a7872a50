/** Describes how each route would change in a deploy. */
import type { PublicKeySummary } from "../../lib/contract/outputs.ts";
import { idOfRoute, nameOfRoute } from "../../lib/contract/routing.ts";
import { summaryOf } from "../describe-routes.ts";
import type { DeployedRoute } from "../stack/routes.ts";
import type { Handover } from "./protections.ts";

/** In a planned route, this stands for a secret or a KMS key that the stack generates. */
export const GENERATED = "generated";

export interface Change {
  /** Absent if it concerns the whole stack. */
  readonly route?: string;
  readonly change: string;
}

/** A route keeps its resources as long as its id stays. */
export function sameRouteIn(routes: readonly DeployedRoute[], { name }: DeployedRoute): DeployedRoute | undefined {
  return routes.find((route) => idOfRoute(route.name) === idOfRoute(name));
}

export function routeChanges(
  current: readonly DeployedRoute[],
  planned: readonly DeployedRoute[],
  handovers: readonly Handover[],
): Change[] {
  const changes: Change[] = [];
  const note = (route: DeployedRoute, ...texts: string[]): number =>
    changes.push(...texts.map((change) => ({ route: nameOfRoute(route), change })));

  for (const route of current) {
    const after = sameRouteIn(planned, route);
    note(route, ...(after ? differences(descriptionOf(route), descriptionOf(after)) : ["would be removed"]));
  }
  for (const route of planned.filter((each) => !sameRouteIn(current, each))) {
    const { takes, does, writes } = summaryOf(route);
    note(route, `would be added: takes ${takes}; does ${does}; writes ${writes}`);
  }
  for (const { names, before, after } of handovers) {
    if (after && sameRouteIn([after], before)) continue;
    note(before, `${names} would go to ${after ? `route ${nameOfRoute(after)}` : "no route, and get no output"}`);
    const key = after && newKeyOf(before, after);
    if (key)
      note(
        after,
        `would get a new ${key}, not that of route ${nameOfRoute(before)}. Older outputs still need the old one.`,
      );
  }
  return changes;
}

function newKeyOf(before: DeployedRoute, after: DeployedRoute): string | undefined {
  if (before.keySecret && after.keySecret === GENERATED) return "XOR secret";
  return before.ageKmsKey && after.ageKmsKey === GENERATED ? "KMS key" : undefined;
}

type Description = Readonly<Record<string, string | undefined>>;

function descriptionOf(route: DeployedRoute): Description {
  const { name: _name, ...summary } = summaryOf(route);
  const { publicKeys = [], keepVersionsDays, ageRecipients, variables } = route;
  const fingerprints = (wanted: PublicKeySummary["role"]): string[] =>
    publicKeys.filter(({ role }) => role === wanted).map(({ fingerprint }) => fingerprint);
  const sorted = (keys: string[]): string | undefined => keys.sort().join(", ") || undefined;
  const ageKeys = variables.AGE_RECIPIENTS_FILE
    ? [`those in ${variables.AGE_RECIPIENTS_FILE}`]
    : ageRecipients?.split(",");
  const described = (key: string | undefined): string | undefined => (key === GENERATED ? "a new one" : key);
  return {
    ...summary,
    recipients: sorted([...fingerprints("recipient"), ...(ageKeys ?? [])]),
    signers: sorted(fingerprints("signer")),
    "KMS key": described(route.ageKmsKey),
    "XOR secret": described(route.keySecret),
    xorLimitBytes: route.xorLimitBytes?.toString(),
    pgpArmor: route.pgpArmor ? "true" : undefined,
    "signs with": route.pgpSigningKey,
    "decrypts with": route.decryptWith,
    "keeps versions": keepVersionsDays === undefined ? undefined : `${keepVersionsDays} days`,
  };
}

export function differences(before: Description, after: Description): string[] {
  return Object.keys(before)
    .filter((name) => before[name] !== after[name])
    .map((name) => `${name}: ${before[name] ?? "none"} → ${after[name] ?? "none"}`);
}
