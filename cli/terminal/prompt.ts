import { closeSync, openSync } from "node:fs";
import { createInterface, type Interface } from "node:readline/promises";
import { Writable } from "node:stream";
import { ReadStream } from "node:tty";
import { interrupted } from "./interrupt.ts";
import { printable } from "./terminal.ts";

const TERMINAL = "/dev/tty";

export function canAsk(): boolean {
  return Boolean(process.stdin.isTTY && process.stderr.isTTY);
}

export async function confirm(question: string): Promise<boolean> {
  const answer = await withLines(process.stdin, process.stderr, (lines) =>
    lines.question(`${printable(question)} [y/N] `, { signal: interrupted }),
  );
  return /^y(es)?$/i.test(answer.trim());
}

/** Whether a passphrase can be asked for. Standard input may be carrying the data, so the prompt uses the terminal. */
export function canAskHidden(): boolean {
  try {
    if (process.stderr.isTTY && !process.stdin.isTTY) closeSync(openSync(TERMINAL, "r+"));
    return Boolean(process.stderr.isTTY);
  } catch {
    return false;
  }
}

export async function askHidden(what: string): Promise<string> {
  const terminal = process.stdin.isTTY ? process.stdin : new ReadStream(openSync(TERMINAL, "r+"));
  try {
    return await withLines(terminal, new Writable({ write: (_echo, _encoding, done) => done() }), (lines) => {
      // The prompt is written only now, when the terminal's echo is off.
      process.stderr.write(`${printable(what)}: `);
      return lines.question("", { signal: interrupted });
    });
  } finally {
    process.stderr.write("\n");
    if (terminal !== process.stdin) terminal.destroy();
  }
}

async function withLines(
  input: ReadStream,
  output: Writable,
  ask: (lines: Interface) => Promise<string>,
): Promise<string> {
  const lines = createInterface({ input, output, terminal: true });
  // In raw mode Ctrl-C sends no signal, so we send it.
  lines.on("SIGINT", () => process.kill(process.pid, "SIGINT"));
  try {
    return await ask(lines);
  } finally {
    lines.close();
  }
}
