import { openSync } from "node:fs";
import { createInterface } from "node:readline/promises";
import { Writable } from "node:stream";
import { ReadStream } from "node:tty";
import { CipherError } from "../../functions/cipher/cipher.ts";
import { interrupted } from "./interrupt.ts";
import { printable } from "./terminal.ts";

export function canAsk(): boolean {
  return Boolean(process.stdin.isTTY && process.stderr.isTTY);
}

export async function confirm(question: string): Promise<boolean> {
  return /^y(es)?$/i.test((await ask(process.stdin, process.stderr, `${printable(question)} [y/N] `)).trim());
}

export async function askPassphrase(path: string): Promise<string> {
  const terminal = openTerminal();
  if (!terminal) throw new CipherError("it is locked with a passphrase; give that with --passphrase-file");
  process.stderr.write(`Passphrase for ${printable(path)}: `);
  try {
    return await ask(terminal, new Writable({ write: (_echo, _encoding, done) => done() }), "");
  } finally {
    process.stderr.write("\n");
    if (terminal !== process.stdin) terminal.destroy();
  }
}

/** Standard input may be carrying the data. */
function openTerminal(): ReadStream | undefined {
  if (!process.stderr.isTTY) return undefined;
  try {
    return process.stdin.isTTY ? process.stdin : new ReadStream(openSync("/dev/tty", "r+"));
  } catch {
    return undefined;
  }
}

async function ask(input: ReadStream, output: Writable, question: string): Promise<string> {
  const lines = createInterface({ input, output, terminal: true });
  // While it reads keys one by one, Ctrl-C sends no signal.
  lines.on("SIGINT", () => process.kill(process.pid, "SIGINT"));
  try {
    return await lines.question(question, { signal: interrupted });
  } finally {
    lines.close();
  }
}
