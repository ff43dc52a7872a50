import { Semaphore } from "async-mutex";
import { TooLargeError } from "../cipher/cipher.ts";
import { LastingError } from "../contract/errors.ts";
import type { Hint } from "../contract/messages.ts";
import { isFolderMarker, passesFilter, whyUnnamable } from "../contract/routing.ts";
import { fanOutStarter } from "../fan-out/start.ts";
import { beginConversion, type Services, transferOf } from "../runtime/services.ts";
import { type Outcome, settle, type Work } from "../transfer/commit.ts";
import { head } from "../transfer/head.ts";
import { planParts } from "../transfer/plan.ts";
import type { Deadline, Transfer } from "../transfer/transfer.ts";
import {
  MEMORY_BUDGET_MIB,
  mibNeededFor,
  SMALL_SERIAL_MIB,
  SMALL_SERIAL_SIZE,
  writeOutput,
} from "../transfer/write-output.ts";

export type ObjectProcessor = (hint: Hint, deadline: Deadline) => Promise<Outcome>;

/** The deadline came while the object was still waiting for its turn, which is no fault of its own. */
export class NotStartedError extends Error {}

const FOLDER_MARKER: Outcome = { result: "skipped", reason: "folder marker" };

/** Decides, for one object, whether to skip it, convert it here or hand it to the state machine. */
export function objectProcessor(services: Services): ObjectProcessor {
  const { env, routing, fanOutAboveBytes, serialLimitBytes, connection } = services;
  const startExecution = env.STATE_MACHINE_ARN ? fanOutStarter(env.STATE_MACHINE_ARN, connection) : undefined;
  const keepUpTo = startExecution ? fanOutAboveBytes : Infinity;
  const memory = new Semaphore(MEMORY_BUDGET_MIB);

  async function write(transfer: Transfer, work: Work, onStart: () => void): Promise<Outcome | undefined> {
    const { source } = work;
    if (isFolderMarker(source)) return FOLDER_MARKER;
    const conversion = await beginConversion(services, transfer, source);
    // What a message inflates to is not known in advance, so it is given more room each time that it needs more.
    const rooms = [
      ...(conversion.kind === "serial" ? [{ maxSize: SMALL_SERIAL_SIZE, mib: SMALL_SERIAL_MIB }] : []),
      { maxSize: keepUpTo, mib: mibNeededFor(conversion, source.size) },
    ];
    for (const { maxSize, mib } of rooms.filter(({ maxSize }) => source.size <= Math.min(maxSize, keepUpTo))) {
      const convert = (): Promise<void> => {
        transfer.deadline.work.throwIfAborted();
        onStart();
        return writeOutput(transfer, work, conversion, Math.min(maxSize, serialLimitBytes));
      };
      try {
        return void (await memory.runExclusive(convert, mib));
      } catch (error) {
        if (!(error instanceof TooLargeError) || serialLimitBytes <= maxSize) throw error;
      }
    }
    // This refuses what cannot fit, before an execution starts.
    if (conversion.kind === "ranged") planParts(conversion, source.size);
    return { result: "fanned out", execution: (await startExecution?.(work, transfer.deadline.work)) as string };
  }

  return async (hint, deadline) => {
    if (!passesFilter(routing, hint.key)) return { result: "skipped", reason: "outside the filter" };
    const transfer = transferOf(services, hint, deadline);
    const problem = whyUnnamable(routing, hint.key);
    if (problem) return refuseIfThere(transfer, problem);

    let hasStarted = false;
    const onStart = (): void => {
      hasStarted = true;
    };
    return settle(transfer, (work) => write(transfer, work, onStart), hint.size).catch((error) => {
      throw deadline.work.aborted && !hasStarted
        ? new NotStartedError("its turn did not come before the time limit")
        : error;
    });
  };
}

async function refuseIfThere({ s3, from, deadline }: Transfer, problem: string): Promise<Outcome> {
  const source = await head(s3, from, deadline.work);
  if (!source) return { result: "skipped", reason: "since deleted" };
  if (isFolderMarker(source)) return FOLDER_MARKER;
  throw new LastingError(problem);
}
