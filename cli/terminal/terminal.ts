import { MultiBar } from "cli-progress";
import type { Bytes } from "../../functions/cipher/cipher.ts";
import { onFile } from "./errors.ts";
import { formatBytes } from "./units.ts";

/** Control codes, line separators, and the marks that reorder text. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

let isBarShown = false;

// A failed write reports to its caller. Without these, it would also crash the process.
process.stdout.on("error", () => {});
process.stderr.on("error", () => {});

/** Object names are anyone's to choose, so none may act on the terminal. The escapes are also valid JSON. */
function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** One line of message, on stderr. */
export function say(line: string): void {
  process.stderr.write(`${isBarShown ? "\r\x1b[K" : ""}${printable(line)}\n`);
}

export function warn(line: string): void {
  say(`warning: ${line}`);
}

export function complain(line: string): void {
  say(`bucket-cipher: ${line}`);
}

export function writeToStdout(data: Buffer | string): Promise<void> {
  const written = new Promise<void>((resolve, reject) => {
    process.stdout.write(data, (error) => (error ? reject(error) : resolve()));
  });
  return onFile("standard output", written);
}

/** Lines of data, on stdout. */
export function print(...lines: string[]): Promise<void> {
  return writeToStdout(lines.map((line) => `${printable(line)}\n`).join(""));
}

/** Counts bytes towards the progress bar as they pass. */
export type Meter = (source: Bytes) => Bytes;

/** Shows one bar for the whole of `task`, on a terminal only. */
export async function withProgress<T>(verb: string, total: number, task: (meter: Meter) => Promise<T>): Promise<T> {
  if (!process.stderr.isTTY || total === 0) return task((source) => source);
  const startedAt = performance.now();
  // A SingleBar would end by moving the cursor back to where it began, over the lines said since.
  const bars = new MultiBar({
    format: (_options, { progress, value }) => {
      const done = "█".repeat(Math.round(progress * 20)).padEnd(20, "░");
      const speed = formatBytes(Math.round((value * 1000) / (performance.now() - startedAt + 1)));
      return `${verb} ${done} ${Math.floor(progress * 100)}%  ${formatBytes(value)} of ${formatBytes(total)}  ${speed}/s`;
    },
    clearOnComplete: true,
    forceRedraw: true,
    // Cuts the line to fit, where the default would switch off the terminal's wrapping.
    linewrap: true,
  });
  const bar = bars.create(total, 0);
  bars.update();
  isBarShown = true;
  try {
    return await task(async function* (source) {
      for await (const piece of source) {
        bar.increment(piece.length);
        yield piece;
      }
    });
  } finally {
    bars.stop();
    isBarShown = false;
  }
}
