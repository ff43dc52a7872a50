import { randomBytes } from "node:crypto";
import { Semaphore } from "async-mutex";
import { PermanentError } from "../../lib/contract/errors.ts";
import { isFolderMarker, pickRoute, whyMisspelt, whyUnnamable } from "../../lib/contract/routing.ts";
import { head } from "../../lib/transfer/head.ts";
import { planParts } from "../../lib/transfer/plan.ts";
import { MEMORY_BUDGET_MIB } from "../commit/conversion.ts";
import type { Write } from "../commit/decide.ts";
import type { Delivery } from "../commit/delivery.ts";
import { type RunResult, run, skipped, type Writer } from "../commit/run.ts";
import { beginWriting, writeUpTo } from "../commit/write.ts";
import { fanOutStarter } from "../fan-out/start.ts";
import { deliveryOf, type Request } from "../runtime/delivery.ts";
import type { Services } from "../runtime/services.ts";

/** `likelySize` is what the event says. It never throws. */
export type ObjectProcessor = (request: Request, likelySize?: number) => Promise<RunResult>;

/** The deadline came before the object was started, so this try does not count against it. */
export class NotStartedError extends Error {}

const UNMATCHED = "no route takes this name; the command `routes` shows the names that are taken";

/** Picks an upload's route, and runs the commit rule for it. A large one is handed to the state machine. */
export function objectProcessor(services: Services): ObjectProcessor {
  const { env, s3, routes, fanOutAboveBytes, connection } = services;
  const startExecution = env.STATE_MACHINE_ARN ? fanOutStarter(env.STATE_MACHINE_ARN, connection) : undefined;
  const ignored = routes.some(({ ignoreNames }) => ignoreNames) ? "ignored name" : "ignored suffix";
  const memory = new Semaphore(MEMORY_BUDGET_MIB);

  async function write(delivery: Delivery, step: Write): ReturnType<Writer> {
    const writing = await beginWriting(delivery, step);
    const written = await writeUpTo(startExecution ? fanOutAboveBytes : Infinity, delivery, writing);
    if (written) return written;
    // Refuse an object that cannot fit in 10,000 parts, before an execution starts.
    if (writing.conversion.kind === "ranged") planParts(writing.conversion, step.upload.size);
    return { result: "fanned out", execution: (await startExecution?.(delivery, step)) as string };
  }

  async function refuseIfThere({ from, deadline }: Request, problem: string): Promise<RunResult> {
    const found = await head(s3, from, deadline.work);
    if (found && !isFolderMarker(found)) throw new PermanentError(problem);
    return { outcome: skipped(found ? "folder marker" : "since deleted"), isUnseen: !found, seen: found };
  }

  const process: ObjectProcessor = async (request, likelySize) => {
    const { from, deadline } = request;
    const route = pickRoute(routes, from.key);
    if (route === "ignored") return { outcome: skipped(ignored) };
    const misspelt = !route && whyMisspelt(routes, from.key);
    if (misspelt) return refuseIfThere(request, misspelt);
    if (!route && services.mustMatch(from.key)) return refuseIfThere(request, UNMATCHED);
    if (!route) return { outcome: skipped("outside the filter") };

    let hasStarted = false;
    const withMemory: Delivery["withMemory"] = (mib, task) =>
      memory.runExclusive(() => {
        deadline.work.throwIfAborted();
        hasStarted = true;
        return task();
      }, mib);
    const writerId = randomBytes(8).toString("hex");
    const delivery = await deliveryOf(services, route, { ...request, writerId, withMemory });
    const problem = whyUnnamable(route, from.key);
    if (problem) return refuseIfThere(request, problem);

    const result = await run(delivery, (step) => write(delivery, step), likelySize);
    if (!result.failure || hasStarted || !deadline.work.aborted) return result;
    return {
      failure: { ...result.failure, error: new NotStartedError("it was not started before the function's time limit") },
    };
  };
  return (request, likelySize) =>
    process(request, likelySize).catch((error) => ({ failure: { step: "observe", error } }));
}
