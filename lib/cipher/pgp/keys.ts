/** Making OpenPGP keys, and checking that they can do their job. */

import type { Key, KeyID, Subkey } from "openpgp";
import { CipherError, type Expiry } from "../cipher.ts";
import { configFor, LEGACY_ADVICE, loadLibrary } from "./library.ts";
import { reasonIn, refusalIn, rethrowIfOurFault } from "./library-errors.ts";

export type Use = "encrypt" | "sign";

/** An expiry further off than this is not reported. */
const MAX_DAYS_LEFT = 3650;
const DAY_MS = 86_400_000;

export function fingerprintOf(key: Key): string {
  return key.getFingerprint().toUpperCase();
}

export function nameOfKey(key: Key): string {
  return `OpenPGP key ${fingerprintOf(key)}`;
}

/** Names key IDs in a cause. */
export function idsOf(ids: readonly (KeyID | string)[]): string {
  return ids
    .slice(0, 10)
    .map((id) => (typeof id === "string" ? id : id.toHex()))
    .map((hex) => (/[^0]/.test(hex) ? `key ID ${hex.toUpperCase()}` : "a hidden key"))
    .join(", ");
}

/** Throws, with the key's fingerprint and the cause, unless the key can be used now. */
export async function checkUsable(key: Key, use: Use, allowLegacy?: boolean): Promise<void> {
  const cause = await whyUnusableOn(new Date(), key, use, allowLegacy);
  if (cause) throw new CipherError(`${nameOfKey(key)} ${cause}`);
}

/** The ID of the part of a key that a message is encrypted to on this date. */
export async function encryptionIdOf(key: Key, date: Date, allowLegacy?: boolean): Promise<string> {
  await checkUsable(key, "encrypt", allowLegacy);
  const library = await loadLibrary();
  const config = { ...library.config, ...configFor(library, allowLegacy) };
  return (await key.getEncryptionKey(undefined, date, undefined, config)).getKeyID().toHex();
}

/** Given `id`, only that part of the key counts. */
export async function whyUnusableOn(
  date: Date,
  key: Key,
  use: Use,
  allowLegacy?: boolean,
  id?: KeyID,
): Promise<string | undefined> {
  const library = await loadLibrary();
  const config = { ...library.config, ...configFor(library, allowLegacy) };
  try {
    await key[use === "encrypt" ? "getEncryptionKey" : "getSigningKey"](id, date, undefined, config);
    return undefined;
  } catch (error) {
    rethrowIfOurFault(error);
    const refusal = refusalIn(error);
    const reason = reasonIn(error);
    if (refusal === "revoked") return "is revoked; ask its owner for a new one";
    if (refusal === "expired") return "has expired; ask its owner for a renewed one";
    if (refusal === "legacy") {
      const wouldFlagHelp = !allowLegacy && !(await whyUnusableOn(date, key, use, true, id));
      return `is of a weak or outdated kind (${reason ?? (error as Error).message}); ${wouldFlagHelp ? LEGACY_ADVICE : "ask its owner for a new one"}`;
    }
    if (hasUnsignedPart(key)) {
      return "has a part whose self-signature is missing, or is a version 3 signature, which we cannot check; ask its owner for a new one";
    }
    if (reason !== undefined) return `cannot be used: ${reason}`;
    return use === "encrypt" ? "has no key for encrypting: it can only sign" : "has no key for signing";
  }
}

/** The library drops a version 3 signature as it reads a key. */
function hasUnsignedPart({ subkeys, users }: Key): boolean {
  return (
    subkeys.some(({ bindingSignatures }) => bindingSignatures.length === 0) ||
    users.some(({ selfCertifications }) => selfCertifications.length === 0)
  );
}

/** Finds a key's expiry by asking the library about future dates, since it chooses which subkey counts on each. */
export async function expiryOf(key: Key, use: Use, allowLegacy?: boolean): Promise<Expiry> {
  let [usable, unusable] = [0, MAX_DAYS_LEFT + 1];
  while (unusable - usable > 1) {
    const days = Math.floor((usable + unusable) / 2);
    if (await whyUnusableOn(new Date(Date.now() + days * DAY_MS), key, use, allowLegacy)) unusable = days;
    else usable = days;
  }
  return { key: nameOfKey(key), daysLeft: usable };
}

/** The day on which the part of the key that is in use expires, if it does. */
export async function expiryDateOf(key: Key, use: Use): Promise<string | undefined> {
  const library = await loadLibrary();
  const config = { ...library.config, ...configFor(library, true) };
  const partOn = (date: Date | null): Promise<Key | Subkey> =>
    key[use === "encrypt" ? "getEncryptionKey" : "getSigningKey"](undefined, date, undefined, config);
  const part = await partOn(new Date()).catch(() => partOn(null).catch(() => key));
  const ends = await Promise.all([key, part].map((each) => each.getExpirationTime()));
  const end = Math.min(...ends.map((each) => Number(each ?? Infinity)));
  return Number.isFinite(end) ? new Date(end).toISOString().slice(0, 10) : undefined;
}

/** RSA, because it is the one kind that every partner's software can encrypt to. */
export async function generatePgpKey(
  name: string,
  lifeSeconds = 0,
): Promise<{ privateKey: string; publicKey: string; fingerprint: string }> {
  const { generateKey } = await loadLibrary();
  const [, before = name, email] = /^(.*?)\s*<(.+)>$/.exec(name) ?? [];
  const userIDs = [{ name: before, email }];
  const { privateKey, publicKey } = await generateKey({
    type: "rsa",
    rsaBits: 3072,
    userIDs,
    keyExpirationTime: lifeSeconds,
    format: "object",
  });
  return {
    privateKey: privateKey.armor(),
    publicKey: publicKey.armor(),
    fingerprint: fingerprintOf(publicKey),
  };
}
