/** Puts each object of an output bucket in exactly one class. `ls`, `verify` and `rekey` all go by this. */
import { isSameKey, type Label, PLAINTEXT } from "../../lib/cipher/cipher.ts";
import { nameOfRoute } from "../../lib/contract/routing.ts";
import type { StoredObject } from "../../lib/transfer/head.ts";
import type { Listed } from "../../lib/transfer/list.ts";
import { asUpload, type DeployedRoute, type Routes, uploadsFor } from "../stack/routes.ts";

/** `unknown` is an object that we could not check. */
export type Class = "current" | "former keys" | "plain" | "other route" | "unclaimed" | "not ours" | "unknown";

/** A listed object, and what its metadata or its receipt says. */
export interface Found extends Listed {
  /** Absent if the object is not one of our outputs. */
  readonly label?: Label;
  readonly routeName?: string;
  /** The route that wrote it. Without a stack there are no routes, so only its name is known. */
  readonly writer?: string;
  readonly uploadName?: string;
  /** It came from another inbox, so its route's name need not mean one of our routes. */
  readonly isFromElsewhere?: boolean;
  /** An older OpenPGP output does not record who signed it. */
  readonly isSignerUnknown?: boolean;
  /** Absent if it could not be checked. */
  readonly stored?: StoredObject;
  readonly holdsDigest?: boolean;
  /** Why it could not be checked. */
  readonly error?: unknown;
}

export interface Classified extends Found {
  readonly class: Class;
  /** The route that it belongs to. */
  readonly route?: DeployedRoute;
}

/** The label that a route would give this output now, if that is known. */
export type CurrentLabel = (route: DeployedRoute, found: Found) => Label | undefined;

/** `isNamed` says that the user gave the start of the object's own name. */
export function classify(found: Found, buckets: Routes, currentLabel: CurrentLabel, isNamed = false): Classified {
  const { label, error, isFromElsewhere } = found;
  const writers = writersOf(found, buckets);
  const isChosen = (route?: DeployedRoute): boolean => !route || buckets.chosen.includes(route);
  const as = (kind: Class, route?: DeployedRoute): Classified => ({ ...found, class: kind, route });

  if (error) {
    const writer = writers.find((each) => isChosen(each)) ?? writers[0];
    return as(isChosen(writer) ? "unknown" : "other route", writer);
  }
  if (!label || (isFromElsewhere && writers.length === 0)) return as("not ours");
  const route =
    ownerOf(found, buckets, writers, isNamed) ??
    writers.find((each) => hasCurrentKeys(found, currentLabel(each, found)));
  if (!isChosen(route) || (!route && isOutsideChoice(found, buckets, writers))) return as("other route", route);
  if (label.cipher === PLAINTEXT.cipher) return as("plain", route);
  if (!route) return as("unclaimed");
  const wanted = currentLabel(route, found);
  return as(!wanted || hasCurrentKeys(found, wanted) ? "current" : "former keys", route);
}

/** Whether an output has the keys and signer that a new one would get, as far as both are known. */
export function hasCurrentKeys({ label, isSignerUnknown }: Found, currentLabel: Label | undefined): boolean {
  if (!label || !currentLabel) return false;
  if (!label.pgp || !currentLabel.pgp)
    return isSameKey({ ...label, pgp: undefined }, { ...currentLabel, pgp: undefined });
  const isSigned = !currentLabel.pgp.signer || isSignerUnknown || label.pgp.signer === currentLabel.pgp.signer;
  return isSameKey(label, currentLabel) && label.pgp.isArmored === currentLabel.pgp.isArmored && Boolean(isSigned);
}

/** The current routes that could write this name. */
export function writersOf({ bucket, key }: Found, buckets: Routes): DeployedRoute[] {
  return buckets.routes.filter((route) => route.outputBucket === bucket && uploadsFor(buckets, route, key).length > 0);
}

/** An output belongs to the route that wrote it. Only if that is not on record do its name and `--route` count. */
function ownerOf(found: Found, buckets: Routes, writers: DeployedRoute[], isNamed: boolean): DeployedRoute | undefined {
  const { routes, wanted } = buckets;
  const { routeName, isFromElsewhere } = found;
  if (routeName !== undefined && !isFromElsewhere) {
    // A route that is gone may have been renamed. The user says so by giving the output's name and the new route.
    return routes.find((route) => nameOfRoute(route) === routeName) ?? (isNamed ? heirOf(found, buckets) : undefined);
  }
  if (routeName !== undefined) return writers.find((route) => route === wanted && nameOfRoute(route) === routeName);
  const [writer] = writers;
  // A route that takes every name, or strips its prefix, may now write where a removed route once did.
  const isAlone = writer && writers.length === 1 && (!writer.name || (writer.prefix !== "" && !writer.stripPrefix));
  if (isAlone) return writer;
  return wanted && (writers.includes(wanted) || isNamed) ? wanted : undefined;
}

function heirOf({ uploadName = "" }: Found, buckets: Routes): DeployedRoute | undefined {
  return buckets.wanted && asUpload(buckets, uploadName)?.route;
}

/** With `--route`, an output of a route that is gone counts only if the chosen route has taken over its names. */
function isOutsideChoice({ routeName, uploadName }: Found, buckets: Routes, writers: DeployedRoute[]): boolean {
  if (!buckets.wanted || writers.includes(buckets.wanted)) return false;
  return routeName === undefined ? writers.length > 0 : !asUpload(buckets, uploadName ?? "");
}
