/** Retries for what the SDK does not retry: a body that fails in mid-stream, in either direction. */
import { setTimeout as sleep } from "node:timers/promises";
import { isPermanent } from "../contract/aws-errors.ts";
import { ConflictError } from "../contract/errors.ts";

const MAX_FAILURES = 4;
const BASE_DELAY_MS = 100;

/** Waits until the next attempt is due, or throws if there should be none. */
export async function backOff(error: unknown, failuresInARow: number, signal: AbortSignal): Promise<void> {
  signal.throwIfAborted();
  if (error instanceof ConflictError || isPermanent(error) || failuresInARow === MAX_FAILURES) throw error;
  if (failuresInARow > 1) await sleep(Math.random() * BASE_DELAY_MS * 2 ** failuresInARow, undefined, { signal });
}

export async function retrying<T>(attempt: () => Promise<T>, signal: AbortSignal): Promise<T> {
  for (let failures = 1; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      await backOff(error, failures, signal);
    }
  }
}
