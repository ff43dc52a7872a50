/**
 * Reads the ASCII armor of age and OpenPGP. Mail, editors and web forms change its line ends, indentation and blank
 * lines, so none of those count. The cipher's own checks cover what is inside.
 */
import { type Bytes, DamagedError } from "./cipher.ts";
import { inLargePieces, peekable, release } from "./streams.ts";
import { decoderFor } from "./text.ts";

export const MAX_TEXT_AROUND = 16 * 1024;

const [CR, LF] = [0x0d, 0x0a];
const MIN_PIECE_SIZE = 128 * 1024;

/** Room for `==`, and for a checksum whose `=` a mail program has spelled `=3D`. */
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

  for await (const piece of cutAtLines(input.from(0))) {
    const isInBody = toSkip === 0 && digits === "" && ending === undefined && decoder.encoding === "utf-8";
    const quickly = isInBody && fromEvenLines(piece);
    if (quickly) {
      yield quickly;
      continue;
    }
    const decoded = decoder.decode(piece, { stream: true });
    const text = decoded.slice(toSkip);
    toSkip = Math.max(0, toSkip - decoded.length);
    const end = ending === undefined ? text.search(/[=-]/) : 0;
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

/** Padding and a checksum may come before the END line, and the rest of an email after it. */
function checkEnding(ending: string, kind: string, isUtf8: boolean): void {
  const [before = "", ...after] = ending.split(`-----END ${kind}-----`);
  if (after.length === 0 && ending.length <= MAX_TEXT_AROUND && !ending.includes("-----BEGIN")) {
    throw new DamagedError("the file is cut short: its armor has no END line");
  }
  if (before.replace(/\s/g, "").length > MAX_CHECKSUM_TEXT) {
    throw new DamagedError("the armor is damaged: its data ends early");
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
    throw new DamagedError(MORE_FOLLOWS);
  }
}

/** The bytes in one whole armored block. */
export function dearmorBlock(block: string, kind: string): Buffer {
  return fromBase64(block.slice(bodyStart(block, kind)).replace(/[=-].*|\s/gs, ""));
}

function bodyStart(text: string, kind: string): number {
  const begin = `-----BEGIN ${kind}-----`;
  if (!text.includes(begin)) throw new DamagedError(`the armor is damaged: it has no line "${begin}"`);
  const afterBegin = text.indexOf(begin) + begin.length;
  const headerLines = /^(?:\s*[\w-]+:(?:(?!-----END)[^\r\n])*[\r\n])*\s*/.exec(text.slice(afterBegin))?.[0] ?? "";
  const start = afterBegin + headerLines.length;
  if (!/^[\w-]+:/.test(text.slice(start))) return start;
  // The headers have lost their line ends. In base64, every OpenPGP packet starts with one of these letters.
  const offset = text.slice(start).search(/(?<=\s)[g-z][A-Za-z\d+/]{39}/);
  if (offset < 0) throw new DamagedError("the armor is damaged: its headers run into its data");
  return start + offset;
}

/** Yields the whole lines of each piece apart from the broken ones at its ends. */
async function* cutAtLines(source: Bytes): Bytes {
  for await (const piece of inLargePieces(source, MIN_PIECE_SIZE)) {
    const [first, last] = [piece.indexOf(LF) + 1, piece.lastIndexOf(LF) + 1];
    yield* [piece.subarray(0, first), piece.subarray(first, last), piece.subarray(last)];
    release(piece);
  }
}

/**
 * Decodes lines of one length without checking each character, which would be most of the cost of armor. Node skips any
 * that is not a digit, and that shows in the length. Returns undefined if the text is in any way unusual.
 */
function fromEvenLines(lines: Buffer): Buffer | undefined {
  const stride = lines.indexOf(LF) + 1;
  const hasCr = lines[stride - 2] === CR;
  const width = stride - (hasCr ? 2 : 1);
  // Node also takes the two digits that URLs use.
  if (width <= 0 || width % 4 !== 0 || lines.length % stride !== 0 || lines.includes("-") || lines.includes("_"))
    return undefined;
  for (let end = stride; end <= lines.length; end += stride) {
    if (lines[end - 1] !== LF || (hasCr && lines[end - 2] !== CR)) return undefined;
  }
  const bytes = Buffer.allocUnsafeSlow(((lines.length / stride) * width * 3) / 4);
  return bytes.write(lines.toString("latin1"), "base64") === bytes.length ? bytes : undefined;
}

function fromBase64(digits: string): Buffer {
  if (/[^A-Za-z\d+/]/.test(digits)) throw new DamagedError("the armor is damaged: it holds a stray character");
  return Buffer.from(digits, "base64");
}
