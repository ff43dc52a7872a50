import { Semaphore } from "async-mutex";
import { TooLargeError } from "../cipher/cipher.ts";
import { type Outcome, settle, type Work } from "../commit/run.ts";
import { MEMORY_BUDGET_MIB, mibNeededFor, SMALL_SERIAL_MIB, SMALL_SERIAL_SIZE, writeOutput } from "../commit/write.ts";
import { LastingError } from "../contract/errors.ts";
import { isFolderMarker, pickRoute, whyUnnamable } from "../contract/routing.ts";
import { fanOutStarter } from "../fan-out/start.ts";
import { beginConversion, type RoutedTransfer, transferOf, type Upload } from "../runtime/delivery.ts";
import type { Services } from "../runtime/services.ts";
import type { Deadline } from "../transfer/destination.ts";
import { head } from "../transfer/head.ts";
import { planParts } from "../transfer/plan.ts";

/** `likelySize` is what the event says. */
export type ObjectProcessor = (upload: Upload, deadline: Deadline, likelySize?: number) => Promise<Outcome>;

/** The deadline came while the object was still waiting for its turn, which is no fault of its own. */
export class NotStartedError extends Error {}

const FOLDER_MARKER: Outcome = { result: "skipped", reason: "folder marker" };

const UNMATCHED = "no route takes this name; `bucket-cipher routes` shows the names that are taken";

/** Decides, for one object, whether to skip it, convert it here or hand it to the state machine. */
export function objectProcessor(services: Services): ObjectProcessor {
  const { env, s3, routes, fanOutAboveBytes, connection } = services;
  const startExecution = env.STATE_MACHINE_ARN ? fanOutStarter(env.STATE_MACHINE_ARN, connection) : undefined;
  const keepUpTo = startExecution ? fanOutAboveBytes : Infinity;
  const memory = new Semaphore(MEMORY_BUDGET_MIB);

  async function write(transfer: RoutedTransfer, work: Work, onStart: () => void): Promise<Outcome | undefined> {
    const { source } = work;
    const { serialLimitBytes, deadline } = transfer;
    if (isFolderMarker(source)) return FOLDER_MARKER;
    const conversion = await beginConversion(transfer, source);
    // What a message inflates to is not known in advance, so it is given more room each time that it needs more.
    const rooms = [
      ...(conversion.kind === "serial" ? [{ maxSize: SMALL_SERIAL_SIZE, mib: SMALL_SERIAL_MIB }] : []),
      { maxSize: keepUpTo, mib: mibNeededFor(conversion, source.size) },
    ];
    for (const { maxSize, mib } of rooms.filter(({ maxSize }) => source.size <= Math.min(maxSize, keepUpTo))) {
      const convert = (): Promise<void> => {
        deadline.work.throwIfAborted();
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
    const uploader = transfer.ledger && transfer.upload.uploaderOf(source);
    return { result: "fanned out", execution: (await startExecution?.(work, uploader, deadline.work)) as string };
  }

  async function refuseIfThere(upload: Upload, deadline: Deadline, problem: string): Promise<Outcome> {
    const source = await head(s3, upload, deadline.work);
    if (!source) return { result: "skipped", reason: "since deleted" };
    if (isFolderMarker(source)) return FOLDER_MARKER;
    throw new LastingError(problem);
  }

  return async (upload, deadline, likelySize) => {
    const route = pickRoute(routes, upload.key);
    if (route === "ignored") return { result: "skipped", reason: "ignored suffix" };
    if (!route && services.mustMatch(upload.key)) return refuseIfThere(upload, deadline, UNMATCHED);
    if (!route) return { result: "skipped", reason: "outside the filter" };
    const transfer = await transferOf(services, route, upload, deadline);
    const problem = whyUnnamable(route, upload.key);
    if (problem) return refuseIfThere(upload, deadline, problem);

    let hasStarted = false;
    const onStart = (): void => {
      hasStarted = true;
    };
    return settle(transfer, (work) => write(transfer, work, onStart), likelySize).catch((error) => {
      throw deadline.work.aborted && !hasStarted
        ? new NotStartedError("its turn did not come before the time limit")
        : error;
    });
  };
}
