/** The keys that `rekey` re-encrypts to: each route's own, or those that the caller gives. */
import type { Key } from "openpgp";
import type { Cipher, Label } from "../../lib/cipher/cipher.ts";
import { cipherFor, type Encryption } from "../encryption.ts";
import { UsageError } from "../errors.ts";
import { currentCipherOf, signingKeyOf } from "../stack/current-keys.ts";
import type { OutputBuckets } from "../stack/deployment.ts";
import type { DeployedRoute } from "../stack/routes.ts";
import type { Found } from "../walk/classes.ts";

export interface NewKeys {
  readonly cipher: Cipher;
  readonly label: Label;
  readonly signingKey?: Key;
}

/** Nothing for a route that only decrypts, and an error for one whose keys cannot be read or used. */
type KeysOrWhyNot = NewKeys | Error | undefined;

export type NewKeysOf = (route: DeployedRoute, found: Found) => KeysOrWhyNot;

export async function loadNewKeys(buckets: OutputBuckets, given: Encryption | undefined): Promise<NewKeysOf> {
  const loaded = new Map<DeployedRoute, { binary: KeysOrWhyNot; armored: KeysOrWhyNot }>();
  // Returns an error as a value, so that one route's unusable keys do not stop the others.
  function asResult(error: Error): Error {
    buckets.signal.throwIfAborted();
    if (error instanceof UsageError) throw error;
    return error;
  }
  for (const route of buckets.chosen) {
    const binary = await keysFor(buckets, route, given).catch(asResult);
    // An armored output stays armored when it gets new recipients.
    const armored =
      given?.cipher === "pgp" ? await keysFor(buckets, route, { ...given, armor: true }).catch(asResult) : binary;
    loaded.set(route, { binary, armored });
  }
  return (route, { label }) => (label?.pgp?.isArmored ? loaded.get(route)?.armored : loaded.get(route)?.binary);
}

async function keysFor(buckets: OutputBuckets, route: DeployedRoute, given?: Encryption): Promise<NewKeys | undefined> {
  if (!given) {
    const signingKey = route.cipher === "pgp" ? await signingKeyOf(buckets, route) : undefined;
    const cipher = await currentCipherOf(buckets, route);
    return cipher && labelled(cipher, signingKey);
  }
  if (given.cipher !== "pgp") return labelled(await cipherFor(given, () => buckets.connection));

  // Giving new recipients does not drop the route's signature.
  const signingKey = given.signingKey ?? (await signingKeyOf(buckets, route));
  const armor = given.armor || route.pgpArmor;
  const allowLegacy = given.allowLegacy || route.pgpAllowLegacy;
  return labelled(await cipherFor({ ...given, signingKey, armor, allowLegacy }, () => buckets.connection), signingKey);
}

async function labelled(cipher: Cipher, signingKey?: Key): Promise<NewKeys> {
  const { label } = await cipher.target();
  return { cipher, label, signingKey };
}
