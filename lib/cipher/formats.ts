/** Tells formats apart by their first bytes. XOR has no magic bytes, so it is whatever none of these fit. */
import { MAX_TEXT_AROUND } from "./armor.ts";
import type { Peek } from "./cipher.ts";
import { startsLikeOpenPgp } from "./pgp/first-packet.ts";
import { asRoughText } from "./text.ts";

const PEEK_SIZE = 4096;
const CLEARSIGNED = "PGP SIGNED MESSAGE";

export interface Format {
  readonly cipher: "age" | "pgp";
  /** What its BEGIN line calls it, if it is armored. */
  readonly armor?: string;
  /** It is signed text, and that text is itself OpenPGP. */
  readonly wrapsMessage?: boolean;
}

export async function formatOf(peek: Peek): Promise<Format | undefined> {
  const start = await peek(PEEK_SIZE);
  // A file that was mangled as text must get its own cipher's error message, and never be run through XOR.
  const text = asRoughText(start);
  if (/^\s*age-encryption\.org\//.test(text)) return { cipher: "age" };
  const mayBeLetter = !/[^\s -~\x80-\xff]/.test(text);
  const letter = mayBeLetter ? asRoughText(await peek(MAX_TEXT_AROUND)) : text;
  const [, armor] = /^[\s -~\x80-\xff]*?-----BEGIN (AGE ENCRYPTED FILE|PGP [A-Z ]*)/.exec(letter) ?? [];
  if (armor?.startsWith("AGE")) return { cipher: "age", armor };
  if (armor === CLEARSIGNED && wrapsMessage(start, letter)) return { cipher: "pgp", armor, wrapsMessage: true };
  // An email may hold the sender's key as well as the message.
  if (armor) return { cipher: "pgp", armor: letter.includes("BEGIN PGP MESSAGE") ? "PGP MESSAGE" : armor };
  return startsLikeOpenPgp(start.subarray(start.toString("latin1", 0, 8).search(/[^ \t\r\n]|$/)))
    ? { cipher: "pgp" }
    : undefined;
}

/** Signed text follows a blank line, and has "- " put before each line that starts with a dash. */
function wrapsMessage(start: Buffer, letter: string): boolean {
  const [headers = ""] = /^.*?\n\r?\n/s.exec(start.toString("latin1")) ?? [];
  return letter.includes("\n- -----BEGIN PGP MESSAGE") || startsLikeOpenPgp(start.subarray(headers.length));
}
