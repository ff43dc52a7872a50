/** Tells formats apart by their first bytes. XOR has no mark, so it is whatever none of these fit. */
import type { Peek } from "./cipher.ts";
import { asRoughText } from "./text.ts";

/** How many bytes at the start are looked at. */
export const LOOK_AT = 4096;

export interface Format {
  readonly cipher: "age" | "pgp";
  readonly isArmored: boolean;
}

export async function formatOf(peek: Peek): Promise<Format | undefined> {
  const start = await peek(LOOK_AT);
  // A file that was mangled as text must get its own cipher's complaint, and never be run through XOR.
  const text = asRoughText(start);
  if (/^\s*age-encryption\.org\//.test(text)) return { cipher: "age", isArmored: false };
  const [, armor] = /^[\s -~\x80-\xff]*?-----BEGIN (AGE ENCRYPTED FILE|PGP )/.exec(text) ?? [];
  if (armor) return { cipher: armor === "PGP " ? "pgp" : "age", isArmored: true };
  return startsLikeOpenPgp(start) ? { cipher: "pgp", isArmored: false } : undefined;
}

/** The usual starts of an encrypted message, in hex: a packet's tag and length, and then its fixed fields. */
const OPENPGP_STARTS = [
  // The marker packet.
  /^(a8|ca)03504750/,
  // A session key for a version 4 key: its id, and then RSA or ElGamal with a length, or a curve with its point.
  /^(84..|850...|c1..(..)?)03.{16}((01|02|10)(0[2-9a-f]|1.|[23]f|[24]0)|12(0[1-4].{2})(40|04))/,
  /^c1(3b|43|4b|53|63|6b)03.{16}1[9a]/,
  // One for a version 6 key, or for a passphrase.
  /^c1..(..)?06(2106|1504)/,
  /^(8c|c3)(0d|1e|26|2e)040[1-9a-d]030[1-9ab]/,
];

function startsLikeOpenPgp(start: Buffer): boolean {
  const hex = start.toString("hex", 0, 24);
  return OPENPGP_STARTS.some((pattern) => pattern.test(hex));
}
