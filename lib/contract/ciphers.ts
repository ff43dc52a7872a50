/** What is true of each cipher. For a new row, the compiler asks for its code wherever that is needed. */
import type { SettingName } from "./route-settings.ts";

interface CipherRow {
  /** What people call it. */
  readonly title: string;
  /** Whether it really encrypts. If so, an output's metadata must give no hint of its content. */
  readonly isConfidential: boolean;
  /** Whether a part of an output can be read without the rest. */
  readonly hasRanges: boolean;
  /** A route that has any of these settings uses this cipher. */
  readonly chosenBy: readonly SettingName[];
}

/** The names are stored, in outputs and receipts. */
export const CIPHERS = {
  xor: { title: "XOR", isConfidential: false, hasRanges: true, chosenBy: [] },
  age: { title: "age", isConfidential: true, hasRanges: true, chosenBy: ["ageRecipients", "ageKmsKey"] },
  pgp: { title: "OpenPGP", isConfidential: true, hasRanges: false, chosenBy: ["pgpRecipients"] },
} as const satisfies Record<string, CipherRow>;

export type CipherName = keyof typeof CIPHERS;

export const DEFAULT_CIPHER: CipherName = "xor";

export const CIPHER_NAMES = Object.keys(CIPHERS) as CipherName[];

/** What a decrypted output records as its cipher. */
export const NO_CIPHER = "none";

export function isCipherName(name: string): name is CipherName {
  return Object.hasOwn(CIPHERS, name);
}

/** Looks up the cipher that an output records. One from a later version gets the most cautious values. */
export function aboutCipher(name: string): CipherRow {
  if (isCipherName(name)) return CIPHERS[name];
  const isPlain = name === NO_CIPHER;
  return { title: name, isConfidential: !isPlain, hasRanges: isPlain, chosenBy: [] };
}

/** The cipher that a route's settings ask for, with the setting that does so. */
export function chosenCipher(
  isSet: (setting: SettingName) => unknown,
): { readonly cipher: CipherName; readonly setting: SettingName } | undefined {
  const choices = CIPHER_NAMES.flatMap((cipher) =>
    aboutCipher(cipher).chosenBy.map((setting) => ({ cipher, setting })),
  );
  return choices.find(({ setting }) => isSet(setting));
}
