import { Semaphore } from "async-mutex";
import { isFolderMarker, passesFilter } from "../contract/routing.ts";
import { fanOutStarter } from "../fan-out/start.ts";
import { type Services, transferOf } from "../runtime/services.ts";
import { type Outcome, settle } from "../transfer/commit.ts";
import { planParts } from "../transfer/plan.ts";
import type { Address } from "../transfer/read.ts";
import type { Deadline } from "../transfer/transfer.ts";
import { MEMORY_BUDGET_MIB, mibNeededFor, write } from "../transfer/write.ts";

export type ObjectProcessor = (address: Address, deadline: Deadline) => Promise<Outcome>;

/** Decides, for one key, whether to skip it, encrypt it here or fan it out. */
export function objectProcessor(services: Services): ObjectProcessor {
  const { env, cipher, routing, fanOutAboveBytes, connection } = services;
  const fanOut = env.STATE_MACHINE_ARN ? fanOutStarter(env.STATE_MACHINE_ARN, connection) : undefined;
  const memory = new Semaphore(MEMORY_BUDGET_MIB);

  return async (address, deadline) => {
    if (!passesFilter(routing, address.key)) return { result: "skipped", reason: "outside the filter" };
    const transfer = transferOf(services, address, deadline);
    return settle(transfer, async (work) => {
      const { source } = work;
      if (isFolderMarker(source)) return { result: "skipped", reason: "folder marker" };
      const sealer = await cipher.begin();
      if (fanOut && source.size > fanOutAboveBytes) {
        // Refuses what cannot fit, before an execution starts.
        planParts(source.size, sealer.layout);
        return { result: "fanned out", execution: await fanOut(source, deadline.work) };
      }
      await memory.runExclusive(() => write(transfer, work, sealer), mibNeededFor(source.size));
      return undefined;
    });
  };
}
