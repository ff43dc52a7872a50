/** A progress line at the bottom of the terminal. */
import { MultiBar } from "cli-progress";
import type { Meter } from "../../client/caller.ts";
import type { Bytes } from "../../lib/cipher/cipher.ts";
import { formatBytes } from "../../lib/contract/byte-count.ts";
import { countOf } from "../../lib/contract/text.ts";
import { inform, noteStatusLine } from "./terminal.ts";

/** With no terminal, progress is printed this often. */
const LINE_EVERY_MS = 15_000;

/** With no terminal, the first line comes after so many objects. */
const FIRST_LINE_AT = 1000;

export interface ObjectCount {
  readonly meter: Meter;
  /** Counts one object. A step with another verb has a count of its own. */
  count(verb?: string): void;
}

/** Shows how many objects `task` has got through, or a bar if their bytes are known. */
export function withObjectCount<T>(
  verb: string,
  task: (progress: ObjectCount) => Promise<T>,
  totalBytes?: number,
): Promise<T> {
  let step = { verb, objects: 0 };
  const describe = (): string =>
    totalBytes === undefined ? `${step.verb}: ${countOf(step.objects, "object")} so far` : step.verb;
  function count(current = verb): void {
    step = { verb: current, objects: current === step.verb ? step.objects + 1 : 1 };
    if (step.objects === FIRST_LINE_AT && !process.stderr.isTTY) inform(describe());
  }
  return withProgress(describe, totalBytes ?? 0, (meter) => task({ meter, count }), { speaksWithoutTerminal: true });
}

/** Shows one bar for the whole of `task`. With a total of 0, it shows only a count and a speed. */
export function withProgress<T>(
  verb: () => string,
  total: number,
  task: (meter: Meter) => Promise<T>,
  { speaksWithoutTerminal = false } = {},
): Promise<T> {
  let done = 0;
  const describe = (seconds: number): string => {
    const speed = `${formatBytes(Math.round(done / (seconds + 0.001)))}/s`;
    if (total === 0) return done === 0 ? verb() : `${verb()} ${formatBytes(done)}  ${speed}`;
    const share = Math.min(done / total, 1);
    const bar = "█".repeat(Math.round(share * 20)).padEnd(20, "░");
    return `${verb()} ${bar} ${Math.floor(share * 100)}%  ${formatBytes(done)} of ${formatBytes(total)}  ${speed}`;
  };
  async function* meter(source: Bytes): Bytes {
    for await (const piece of source) {
      done += piece.length;
      yield piece;
    }
  }
  const show = speaksWithoutTerminal && !process.stderr.isTTY ? withLines : withStatusLine;
  return show(describe, () => task(meter));
}

async function withLines<T>(describe: (seconds: number) => string, task: () => Promise<T>): Promise<T> {
  const startedAt = performance.now();
  const timer = setInterval(() => inform(describe((performance.now() - startedAt) / 1000)), LINE_EVERY_MS);
  try {
    return await task();
  } finally {
    clearInterval(timer);
  }
}

export function withClock<T>(describe: () => string, task: () => Promise<T>): Promise<T> {
  const clock = (seconds: number): string =>
    `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
  return withStatusLine((seconds) => `${describe()}  ${clock(seconds)}`, task);
}

async function withStatusLine<T>(describe: (seconds: number) => string, task: () => Promise<T>): Promise<T> {
  if (!process.stderr.isTTY) return task();
  const startedAt = performance.now();
  // A SingleBar would end by moving the cursor back to where it began, over the lines printed since.
  const bars = new MultiBar({
    format: () => describe((performance.now() - startedAt) / 1000),
    clearOnComplete: true,
    forceRedraw: true,
    // This cuts the line to fit, where the default would switch off the terminal's wrapping.
    linewrap: true,
  });
  bars.create(1, 0);
  bars.update();
  noteStatusLine(true);
  try {
    return await task();
  } finally {
    bars.stop();
    noteStatusLine(false);
  }
}
