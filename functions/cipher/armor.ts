/**
 * Reads the ASCII armor of age and OpenPGP. Mail, editors and web forms change its line ends, indentation and blank
 * lines, so none of those count. The cipher's own checks cover what is inside.
 */
import { type Bytes, CipherError } from "./cipher.ts";
import { peekable } from "./streams.ts";
import { decoderFor } from "./text.ts";

const MAX_TEXT_AROUND = 16 * 1024;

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
    const end = ending === undefined ? text.search(/[=-]/) : 0;
    if (end >= 0) ending = (ending ?? "") + text.slice(end);
    if (ending && (ending.length > MAX_TEXT_AROUND || ending.includes("-----BEGIN"))) {
      throw new CipherError("the armor is damaged, or more follows it; send one message in each file");
    }
    digits += (end < 0 ? text : text.slice(0, end)).replace(/\s+/g, "");
    const whole = ending === undefined ? digits.length - (digits.length % 4) : digits.length;
    if (whole > 0) yield fromBase64(digits.slice(0, whole));
    digits = digits.slice(whole);
  }
  if (!ending?.includes(`-----END ${kind}-----`)) {
    throw new CipherError("the file is cut short: its armor has no END line");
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

function fromBase64(digits: string): Buffer {
  if (/[^A-Za-z\d+/]/.test(digits)) throw new CipherError("the armor is damaged: it holds a stray character");
  return Buffer.from(digits, "base64");
}
