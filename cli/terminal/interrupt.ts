import { setMaxListeners } from "node:events";

const controller = new AbortController();
setMaxListeners(0, controller.signal);

/** Fires on Ctrl-C and its kin. */
export const interrupted: AbortSignal = controller.signal;

let received: NodeJS.Signals | undefined;
let consequence = "whatever was unfinished has been discarded";

export function onInterruptSay(newConsequence: string): void {
  consequence = newConsequence;
}

export function listenForInterrupts(): void {
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    // npm passes on a Ctrl-C that the terminal has already sent us, so a second one must not cut clean-up short.
    process.on(signal, () => {
      received ??= signal;
      controller.abort(new Error(`interrupted; ${consequence}`));
    });
  }
}

/** Dying of the signal, as opposed to exiting, is what makes a calling script stop too. */
export function dieIfInterrupted(): void {
  if (!received) return;
  process.removeAllListeners(received);
  process.kill(process.pid, received);
}
