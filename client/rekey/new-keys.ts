/** The keys that `rekey` brings outputs to: each route's own, or those on the command line. */
import type { Key } from "openpgp";
import { chooseEncryption, cipherFor, type Encryption, type KeyOptions, loadKeyring } from "../../cli/files/keys.ts";
import { UsageError } from "../../cli/terminal/errors.ts";
import { interrupted } from "../../cli/terminal/interrupt.ts";
import type { Cipher, Label } from "../../lib/cipher/cipher.ts";
import { NO_KEYS } from "../../lib/cipher/secret-keys.ts";
import { encryptionOf, signingKeyOf } from "../stack/current-keys.ts";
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

/** `-i` only opens. Without a stack or recipients, XOR key text also gives the new key, as its first line. */
export async function keysInFlags(buckets: OutputBuckets, options: KeyOptions): Promise<Encryption | undefined> {
  if (options.recipient ?? options.recipientsFile ?? options.kmsKey) return chooseEncryption(options, NO_KEYS);
  if (buckets.outputs) {
    if (options.sign ?? options.armor ?? options.limit) {
      throw new UsageError("--sign, --armor and --limit go with new keys, and this takes the stack's");
    }
    return undefined;
  }
  const { xorKeys } = await loadKeyring({ ...options, identity: undefined });
  if (xorKeys.length > 0) return chooseEncryption(options, { ...NO_KEYS, xorKeys });
  throw new UsageError("without a stack, name the new keys with -r, -R or --kms-key; -i only opens");
}

export async function loadNewKeys(buckets: OutputBuckets, given: Encryption | undefined): Promise<NewKeysOf> {
  const loaded = new Map<DeployedRoute, { binary: KeysOrWhyNot; armored: KeysOrWhyNot }>();
  for (const route of buckets.chosen) {
    const binary = await keysFor(buckets, route, given).catch(asResult);
    // An armored output stays armored when it gets new recipients.
    const armored =
      given?.name === "OpenPGP" ? await keysFor(buckets, route, { ...given, armor: true }).catch(asResult) : binary;
    loaded.set(route, { binary, armored });
  }
  return (route, { label }) => (label?.pgp?.isArmored ? loaded.get(route)?.armored : loaded.get(route)?.binary);
}

async function keysFor(buckets: OutputBuckets, route: DeployedRoute, given?: Encryption): Promise<NewKeys | undefined> {
  if (!given) {
    const signingKey = route.cipher === "pgp" ? await signingKeyOf(buckets, route) : undefined;
    const cipher = await encryptionOf(buckets, route);
    return cipher && labelled(cipher, signingKey);
  }
  if (given.name !== "OpenPGP") return labelled(await cipherFor(given, buckets.connection));

  // New recipients take nothing else away from an output.
  const signingKey = given.signingKey ?? (await signingKeyOf(buckets, route));
  const armor = given.armor || route.pgpArmor;
  const allowLegacy = given.allowLegacy || route.pgpAllowLegacy;
  return labelled(await cipherFor({ ...given, signingKey, armor, allowLegacy }), signingKey);
}

async function labelled(cipher: Cipher, signingKey?: Key): Promise<NewKeys> {
  const { label } = await cipher.target();
  return { cipher, label, signingKey };
}

/** One route's keys must not stop the others. */
function asResult(error: Error): Error {
  interrupted.throwIfAborted();
  if (error instanceof UsageError) throw error;
  return error;
}
