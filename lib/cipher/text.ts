import { CipherError } from "./cipher.ts";

const MAX_KEY_TEXT_BYTES = 64 * 1024;

/** Room for the longest key text in UTF-16, with its byte-order mark. */
const MAX_KEY_FILE_BYTES = 2 * MAX_KEY_TEXT_BYTES + 2;

const SPELL_IT_OUT = "if this is the right file, spell its key as hex: or base64: in a new UTF-8 file";

export const COLOURED = "it has a terminal's colour codes in it; save it again with colours turned off";

export interface Line {
  readonly number: number;
  /** The line without its indentation and line end. */
  readonly text: string;
}

/** The lines of key, identity or recipient text that are neither blank nor comments. */
export function significantLines(input: Uint8Array | string, ifNotText = SPELL_IT_OUT): Line[] {
  return withoutComments(decodeText(input, ifNotText));
}

/** As `significantLines`, for text of any length. */
export function withoutComments(whole: string): Line[] {
  return whole
    .split(/\r\n|\r|\n/)
    .map((text, index) => ({ number: index + 1, text: text.trimStart() }))
    .filter(({ text }) => text !== "" && !text.startsWith("#"));
}

/** Parses each line, and names the line (never its text) when one is refused. */
export function parseLines<T>(lines: Line[], parse: (text: string) => T): T[] {
  return lines.map(({ number, text }) => {
    try {
      return parse(text);
    } catch (error) {
      throw error instanceof CipherError ? new CipherError(`line ${number}: ${error.message}`) : error;
    }
  });
}

function decodeText(input: Uint8Array | string, ifNotText: string): string {
  const text = typeof input === "string" ? input : decoderFor(input).decode(input);
  if (input.length > MAX_KEY_FILE_BYTES || Buffer.byteLength(text) > MAX_KEY_TEXT_BYTES) {
    throw new CipherError("more than 64 KiB of key text; check that this is the right file");
  }
  // Undecodable bytes arrive as U+FFFD, from a file and from the command line alike.
  const invalid = text.search(/\uFFFD|(?![\t\r\n])\p{Cc}/u);
  if (invalid >= 0) {
    const line = text.slice(0, invalid).split(/\r\n|\r|\n/).length;
    const cause = text.startsWith("\x1b[", invalid) ? COLOURED : `not valid text; ${ifNotText}`;
    throw new CipherError(`line ${line}: ${cause}`);
  }
  return text;
}

/** UTF-8, unless a byte-order mark says UTF-16. */
export function decoderFor([first, second]: Uint8Array): TextDecoder {
  if (first === 0xff && second === 0xfe) return new TextDecoder("utf-16le");
  return new TextDecoder(first === 0xfe && second === 0xff ? "utf-16be" : "utf-8");
}

/** The start of any file as text, for finding marks in. A byte-order mark and UTF-16's zeros are left out. */
export function asRoughText(start: Buffer): string {
  return start.toString("latin1").replace(/^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)|\0/g, "");
}
