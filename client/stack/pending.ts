/** The work that a pipeline has yet to finish. */
import { setTimeout as sleep } from "node:timers/promises";
import { paginateListExecutions, SFNClient } from "@aws-sdk/client-sfn";
import { createClient } from "../../lib/aws/clients.ts";
import type { Deployment } from "./deployment.ts";
import { queueDepth } from "./queue.ts";

const POLL_MS = 1000;

/** SQS's counts lag, and work passes between the queue and the state machine, so one poll is not enough. */
const QUIET_POLLS = 3;

export type Pending = Readonly<Record<"pending" | "waiting" | "inProgress" | "fanningOut", number>>;

export async function pendingIn(deployment: Deployment): Promise<Pending> {
  const { waiting, inProgress } = await queueDepth(deployment, deployment.outputs.QueueUrl);
  const fanningOut = await countRunningExecutions(deployment);
  return { pending: waiting + inProgress + fanningOut, waiting, inProgress, fanningOut };
}

/** Yields the work at each poll. The last shows some only if the time ran out. */
export async function* pollUntilIdle(deployment: Deployment, timeoutSeconds = Infinity): AsyncIterable<Pending> {
  const end = performance.now() + 1000 * timeoutSeconds;
  let quietPolls = 0;
  while (true) {
    const work = await pendingIn(deployment);
    yield work;
    quietPolls = work.pending === 0 ? quietPolls + 1 : 0;
    if (quietPolls === QUIET_POLLS || performance.now() >= end) return;
    await sleep(Math.min(POLL_MS, end - performance.now()), undefined, { signal: deployment.signal });
  }
}

async function countRunningExecutions({ connection, outputs, signal }: Deployment): Promise<number> {
  const client = createClient(SFNClient, connection);
  const request = { stateMachineArn: outputs.StateMachineArn, statusFilter: "RUNNING" as const };
  let count = 0;
  for await (const page of paginateListExecutions({ client }, request, { abortSignal: signal })) {
    count += page.executions?.length ?? 0;
  }
  return count;
}
