import type * as OpenPgp from "openpgp";

export type Library = typeof OpenPgp;

/** The library is a file of its own, and only those who use OpenPGP load it. */
export function loadLibrary(): Promise<Library> {
  return import("openpgp");
}

/** What the library refuses by default, but some partners still use. */
export function configFor({ enums }: Library, allowLegacy: boolean | undefined): OpenPgp.PartialConfig {
  if (!allowLegacy) return {};
  return {
    minRSABits: 1023,
    rejectPublicKeyAlgorithms: new Set(),
    rejectMessageHashAlgorithms: new Set([enums.hash.md5, enums.hash.ripemd]),
    allowMissingKeyFlags: true,
  };
}

export const LEGACY_ADVICE = "pgpAllowLegacy or --allow-legacy accepts it";

export function isLegacyRefusal(error: unknown): boolean {
  return /too weak|Insecure message hash|key flags/.test((error as Error).message);
}
