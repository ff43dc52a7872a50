/**
 * Reads the ASCII armor of age and OpenPGP. Mail, editors and web forms change its line ends, indentation and blank
 * lines, so none of those count. The cipher's own checks cover what is inside.
 */
import { type Bytes, CipherError } from "./cipher.ts";
import { peekable } from "./streams.ts";
import { decoderFor } from "./text.ts";

export const MAX_TEXT_AROUND = 16 * 1024;

/** Room for `==`, and for a checksum whose `=` a mail program has spelt `=3D`. */
const MAX_CHECKSUM_TEXT = 16;

export const MORE_FOLLOWS = "more follows the message; send one message in each file";

/** What a transfer may add to a file: white space, or padding to the size of a record. 0x40 is EBCDIC's space. */
const FILLER = Buffer.from("\t\n\f\r \0\x1a\x40\xff", "latin1");

export function isFiller(byte: number): boolean {
  return FILLER.includes(byte);
}

export async function* dearmor(source: Bytes, kind: string): Bytes {
  const input = peekable(source);
  const start = await input.peek(MAX_TEXT_AROUND);
  const decoder = decoderFor(start);
  let toSkip = bodyStart(decoderFor(start).decode(start), kind);
  let digits = "";
  let ending: string | undefined;

  for await (const piece of input.from(0)) {
    const decoded = decoder.decode(piece, { stream: true });
    const text = decoded.slice(toSkip);
    toSkip = Math.max(0, toSkip - decoded.length);
    const end = ending === undefined ? endOfDigits(text) : 0;
    // A run of filler counts as one character, however long it is.
    if (end >= 0) ending = ((ending ?? "") + text.slice(end)).replace(/([^-])\1{8,}/gs, "$1");
    if (ending && ending.length > MAX_TEXT_AROUND) break;
    digits += (end < 0 ? text : text.slice(0, end)).replace(/\s+/g, "");
    const whole = ending === undefined ? digits.length - (digits.length % 4) : digits.length;
    if (whole > 0) yield fromBase64(digits.slice(0, whole));
    digits = digits.slice(whole);
  }
  checkEnding(ending ?? "", kind, decoder.encoding === "utf-8");
}

/** Padding and a checksum may come before the END line, and the rest of a letter after it. */
function checkEnding(ending: string, kind: string, isUtf8: boolean): void {
  const [before = "", ...after] = ending.split(`-----END ${kind}-----`);
  if (after.length === 0 && ending.length <= MAX_TEXT_AROUND && !ending.includes("-----BEGIN")) {
    throw new CipherError("the file is cut short: its armor has no END line");
  }
  if (before.replace(/\s/g, "").length > MAX_CHECKSUM_TEXT) {
    throw new CipherError("the armor is damaged: its data ends early");
  }
  const rest = after.join("");
  const isBinary = [...rest].some(
    (each) => (each < " " && !isFiller(each.charCodeAt(0))) || (each === "\uFFFD" && !isUtf8),
  );
  if (
    isBinary ||
    after.length > 1 ||
    ending.length > MAX_TEXT_AROUND ||
    /-----BEGIN|age-encryption\.org\/v/.test(rest)
  ) {
    throw new CipherError(MORE_FOLLOWS);
  }
}

/** The bytes in one whole armored block. */
export function dearmorBlock(block: string, kind: string): Buffer {
  return fromBase64(block.slice(bodyStart(block, kind)).replace(/[=-].*|\s/gs, ""));
}

function bodyStart(text: string, kind: string): number {
  const begin = `-----BEGIN ${kind}-----`;
  if (!text.includes(begin)) throw new CipherError(`the armor is damaged: it has no line "${begin}"`);
  const afterBegin = text.indexOf(begin) + begin.length;
  const headerLines = /^(?:\s*[\w-]+:(?:(?!-----END)[^\r\n])*[\r\n])*\s*/.exec(text.slice(afterBegin))?.[0] ?? "";
  const start = afterBegin + headerLines.length;
  if (!/^[\w-]+:/.test(text.slice(start))) return start;
  // The headers have lost their line ends. In base64, every OpenPGP packet starts with one of these letters.
  const offset = text.slice(start).search(/(?<=\s)[g-z][A-Za-z\d+/]{39}/);
  if (offset < 0) throw new CipherError("the armor is damaged: its headers run into its data");
  return start + offset;
}

function endOfDigits(text: string): number {
  const ends = [text.indexOf("="), text.indexOf("-")].filter((at) => at >= 0);
  return ends.length > 0 ? Math.min(...ends) : -1;
}

/**
 * Looking at each character would be most of the cost of armor. Node skips a stray one, which then shows in the length,
 * except that it takes `_` and some letters beyond ASCII for digits, and that one digit too many adds no byte.
 */
function fromBase64(digits: string): Buffer {
  const bytes = Buffer.from(digits, "base64");
  const isSound =
    digits.length % 4 === 0
      ? 4 * bytes.length === 3 * digits.length && !digits.includes("_") && Buffer.byteLength(digits) === digits.length
      : !/[^A-Za-z\d+/]/.test(digits);
  if (!isSound) throw new CipherError("the armor is damaged: it holds a stray character");
  return bytes;
}
