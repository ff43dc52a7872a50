/** Decides what `rekey` will do with each object. It makes no requests. */

import { isConfidential } from "../../lib/cipher/cipher.ts";
import { aboutCipher } from "../../lib/contract/ciphers.ts";
import { nameOfRoute, routeFor, urlOf } from "../../lib/contract/routing.ts";
import type { Caller } from "../caller.ts";
import { UsageError } from "../errors.ts";
import type { DeployedRoute, Routes } from "../stack/routes.ts";
import type { Classified } from "../walk/classes.ts";
import type { NewKeys, NewKeysOf } from "./new-keys.ts";

export type RekeyStep = { readonly object: Classified } & (
  | { readonly action: "rekey" | "keep"; readonly route: DeployedRoute; readonly keys: NewKeys }
  | { readonly action: "skip" }
  /** The output should be rekeyed, and cannot be. */
  | { readonly action: "leave" | "fail"; readonly why: string }
);

export interface RekeyTerms {
  readonly keysOf: NewKeysOf;
  /** The caller gave the new keys, in place of the routes' own. */
  readonly areGiven: boolean;
  readonly hasStack: boolean;
  readonly routes: Routes & Pick<Caller, "suggest" | "explain">;
  readonly isHeaderOnly?: boolean;
}

/** Is called with each step, and throws as soon as the plan as a whole is dangerous. */
export type PlanCheck = (step: RekeyStep) => void;

/** Returns undefined if no plan can be dangerous under these terms. */
export function planCheckFor({ areGiven, hasStack, routes }: RekeyTerms): PlanCheck | undefined {
  if (!areGiven || (hasStack && routes.chosen.length === 1)) return undefined;
  const names = new Set<string>();
  return (step) => {
    if (!("keys" in step)) return;
    const { object, route, keys } = step;
    const name = hasStack ? nameOfRoute(route) : object.writer;
    if (name !== undefined) names.add(name);
    // One partner's keys must never be given to another's files.
    if (names.size > 1) {
      const fix = hasStack ? "choose it with --route" : "give a longer prefix";
      throw new UsageError(
        `these outputs are from the routes ${[...names].sort().join(", ")}, and the keys that you name can be for only one route; ${fix}`,
      );
    }
    const losesSignature = step.action === "rekey" && object.label?.pgp?.signer && keys.label.pgp && !keys.signingKey;
    if (losesSignature && !hasStack) {
      throw new UsageError(`${object.key} is signed, and would no longer be; give the signing key with --sign`);
    }
  };
}

export function stepFor(object: Classified, { keysOf, isHeaderOnly, routes }: RekeyTerms): RekeyStep {
  const { route, label } = object;
  if (object.class === "unclaimed") return { object, action: "leave", why: whyUnclaimed(object, routes) };
  if (!route || !label || !["current", "former keys"].includes(object.class)) return { object, action: "skip" };

  const keys = keysOf(route, object);
  if (!keys) {
    const why = `route ${nameOfRoute(route)} no longer encrypts; ${rekeying(routes, object, nameOfRoute(route), "FILE")} rekeys it`;
    return { object, action: "leave", why };
  }
  if (keys instanceof Error) {
    return {
      object,
      action: "fail",
      why: `the keys of route ${nameOfRoute(route)} cannot be used: ${routes.explain(keys)}`,
    };
  }
  if (isConfidential(label) && !isConfidential(keys.label)) {
    return {
      object,
      action: "fail",
      why: `it is really encrypted, and is not downgraded to ${aboutCipher(keys.label.cipher).title}`,
    };
  }
  const isDue = object.class === "former keys" || (isConfidential(keys.label) && object.holdsDigest);
  if (isDue && isGuarded(route, routes)) return { object, action: "leave", why: whyGuarded(routes, object, route) };
  if (isDue && isHeaderOnly && (label.cipher !== "age" || keys.label.cipher !== "age")) {
    return {
      object,
      action: "leave",
      why: `--header-only works only from age to age; ${routes.suggest("rekey", object.key)} rekeys it in full`,
    };
  }
  return { object, action: isDue ? "rekey" : "keep", route, keys };
}

/** Whether an output must be left alone: a partner who has fetched it would take a rewritten one for a second file. */
export function isGuarded(route: DeployedRoute, { wanted }: Routes): boolean {
  return route.deliverOnce && route !== wanted;
}

export function whyGuarded(place: Pick<Caller, "suggest">, object: Classified, route: DeployedRoute): string {
  const name = nameOfRoute(route);
  return `route ${name} delivers once, and its partner would see a second file; if they have not fetched it, ${rekeying(place, object, name)} rekeys it`;
}

function whyUnclaimed(object: Classified, place: RekeyTerms["routes"]): string {
  const { routes, suggest } = place;
  const { routeName, uploadName = "", isFromElsewhere } = object;
  if (routeName === undefined)
    return `nothing shows which route wrote it; ${rekeying(place, object, "ROUTE")} rekeys it`;
  const heir = isFromElsewhere ? undefined : routeFor(routes, uploadName);
  if (heir) {
    const name = nameOfRoute(heir);
    return `its route, ${routeName}, is gone; if that is now called ${name}, ${rekeying(place, object, name)} rekeys it`;
  }
  const whose = isFromElsewhere ? "it came from another inbox" : `its route, ${routeName}, is gone`;
  return `${whose}; ${suggest("rekey", urlOf(object), { "recipients-file": "FILE" })} rekeys it, but can write no receipt`;
}

function rekeying(
  { suggest }: Pick<Caller, "suggest">,
  { key }: Classified,
  route: string,
  recipientsFile?: string,
): string {
  return suggest("rekey", key, { route, "recipients-file": recipientsFile });
}
