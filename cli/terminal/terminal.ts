import { UNPRINTABLE } from "../../lib/contract/text.ts";
import { onFile } from "./errors.ts";
import { endOnClosedPipe } from "./interrupt.ts";

const RUB_OUT = "\r\x1b[K";

let isStatusLineShown = false;
let isQuiet = false;

// A failed write reports to its caller. Without these, it would also crash the process.
process.stdout.on("error", () => {});
process.stderr.on("error", () => {});

/** Escapes control characters, since anyone can choose an object's name. The escapes are also valid JSON. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** One line of message, on stderr. */
export function say(line: string): void {
  process.stderr.write(`${isStatusLineShown ? RUB_OUT : ""}${printable(line)}\n`);
}

/** A line about something that has gone well, which `--quiet` leaves out. */
export function inform(line: string): void {
  if (!isQuiet) say(line);
}

export function setQuiet(wanted: boolean): void {
  isQuiet = wanted;
}

export function warn(line: string): void {
  say(`warning: ${line}`);
}

export function complain(line: string): void {
  say(`bucket-cipher: ${line}`);
}

export function writeToStdout(data: Buffer | string): Promise<void> {
  const written = new Promise<void>((resolve, reject) => {
    process.stdout.write(data, (error?: NodeJS.ErrnoException | null) => {
      if (error) reject(error.code === "EPIPE" ? endOnClosedPipe() : error);
      else resolve();
    });
  });
  return onFile("standard output", written);
}

/** Lines of data, on stdout. */
export function print(...lines: string[]): Promise<void> {
  if (isStatusLineShown && process.stdout.isTTY) process.stderr.write(RUB_OUT);
  return writeToStdout(lines.map((line) => `${printable(line)}\n`).join(""));
}

/** While a progress line is shown, each message first erases it. */
export function noteStatusLine(isShown: boolean): void {
  isStatusLineShown = isShown;
}
