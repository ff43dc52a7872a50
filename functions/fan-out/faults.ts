/** Why a task failed, in a form that survives the trip through Step Functions. */

import { describeError, isPermanent } from "../../lib/contract/aws-errors.ts";
import { ConflictError } from "../../lib/contract/errors.ts";
import { THROTTLED } from "../../lib/contract/state-machine.ts";
import type { CaughtError } from "./state.ts";

export interface Fault {
  readonly kind: "ConflictError" | "LastingError" | "Error";
  readonly cause: string;
}

const THROTTLING =
  "throttled by Lambda for over 12 hours; raise the account's concurrency quota, or lower fanOutConcurrency";

export function faultOf(error: unknown): Fault {
  const kind = error instanceof ConflictError ? "ConflictError" : isPermanent(error) ? "LastingError" : "Error";
  return { kind, cause: describeError(error) };
}

export function taskFault(caught: CaughtError | undefined): Fault {
  if (caught?.Error === THROTTLED) return { kind: "Error", cause: `a task was ${THROTTLING}` };
  const kind = caught?.Error === "ConflictError" ? "ConflictError" : "Error";
  const cause = caught?.Cause || caught?.Error || "unknown";
  try {
    // Lambda wraps what a task throws in JSON.
    return { kind, cause: (JSON.parse(cause) as { errorMessage?: string }).errorMessage ?? cause };
  } catch {
    return { kind, cause };
  }
}

/** A Distributed Map says only that a worker failed. One that ran notes why, but a throttled one never runs. */
export function workerFault(caught: CaughtError, noted: Fault | undefined): Fault {
  if (noted && noted.kind !== "Error") return noted;
  if (caught.Error === THROTTLED || caught.Error === "ConflictError") return taskFault(caught);
  const failed = noted
    ? `failed on every try (${noted.cause})`
    : "could not say why it failed, or crashed or timed out on every try";
  return { kind: "Error", cause: `a worker ${failed}, or was ${THROTTLING}` };
}
