import { setMaxListeners } from "node:events";
import { AlreadyReported } from "./errors.ts";

const controller = new AbortController();
setMaxListeners(0, controller.signal);

/** Fires on SIGINT and the other signals that end a command. */
export const interrupted: AbortSignal = controller.signal;

let received: NodeJS.Signals | undefined;
let consequence = "whatever was unfinished has been discarded";
const lastWords: (() => readonly string[])[] = [];

export function onInterruptSay(newConsequence: string): void {
  consequence = newConsequence;
}

/** Registers lines to print if the command ends early, even if its clean-up runs out of time. */
export function onEarlyEndSay(lines: () => readonly string[]): void {
  lastWords.push(lines);
}

export function linesForEarlyEnd(): string[] {
  return lastWords.flatMap((lines) => lines());
}

export function listenForInterrupts(): void {
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    // npm passes on a Ctrl-C that the terminal has already sent us, so a second one must not cut clean-up short.
    process.on(signal, () => interrupt(signal, new Error(`interrupted; ${consequence}`)));
  }
}

/** The reader of standard output has closed the pipe, as `head` does. */
export function endOnClosedPipe(): Error {
  // Node ignores this signal until it has had a listener.
  process.on("SIGPIPE", () => {});
  interrupt("SIGPIPE", new AlreadyReported());
  return interrupted.reason;
}

function interrupt(signal: NodeJS.Signals, reason: Error): void {
  received ??= signal;
  controller.abort(reason);
}

/** Re-raises the signal, because a calling script stops only if we die of it. */
export function dieIfInterrupted(): void {
  if (!received || (received === "SIGPIPE" && process.platform === "win32")) return;
  process.removeAllListeners(received);
  process.kill(process.pid, received);
}
