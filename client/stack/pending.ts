/** The work that a pipeline has yet to finish. */
import { setTimeout as sleep } from "node:timers/promises";
import { paginateListExecutions, SFNClient } from "@aws-sdk/client-sfn";
import { interrupted } from "../../cli/terminal/interrupt.ts";
import { withProgress } from "../../cli/terminal/progress.ts";
import { createClient } from "../../lib/aws/clients.ts";
import type { Deployment } from "./deployment.ts";
import { queueDepth } from "./queue.ts";

const POLL_MS = 1000;

/** SQS's counts lag, and work passes between the queue and the state machine, so one look is not enough. */
const QUIET_LOOKS = 3;

export type Pending = Readonly<Record<"pending" | "waiting" | "inProgress" | "fanningOut", number>>;

export async function pendingIn(deployment: Deployment): Promise<Pending> {
  const { waiting, inProgress } = await queueDepth(deployment.sqs, deployment.outputs.QueueUrl);
  const fanningOut = await countRunningExecutions(deployment);
  return { pending: waiting + inProgress + fanningOut, waiting, inProgress, fanningOut };
}

/** Returns the last look, which shows work only if the time ran out. */
export async function waitUntilIdle(deployment: Deployment, timeoutSeconds = Infinity): Promise<Pending> {
  const end = performance.now() + 1000 * timeoutSeconds;
  let last = await pendingIn(deployment);
  async function poll(): Promise<Pending> {
    let quietLooks = last.pending === 0 ? 1 : 0;
    while (quietLooks < QUIET_LOOKS && performance.now() < end) {
      await sleep(Math.min(POLL_MS, end - performance.now()), undefined, { signal: interrupted });
      last = await pendingIn(deployment);
      quietLooks = last.pending === 0 ? quietLooks + 1 : 0;
    }
    return last;
  }
  return withProgress(() => `waiting: ${last.pending} pending`, 0, poll, { speaksWithoutTerminal: true });
}

async function countRunningExecutions({ connection, outputs }: Deployment): Promise<number> {
  const client = createClient(SFNClient, connection);
  const request = { stateMachineArn: outputs.StateMachineArn, statusFilter: "RUNNING" as const };
  let count = 0;
  for await (const page of paginateListExecutions({ client }, request, { abortSignal: interrupted })) {
    count += page.executions?.length ?? 0;
  }
  return count;
}
