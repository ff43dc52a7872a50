import { createHash } from "node:crypto";
import { DescribeExecutionCommand, SFNClient, StartExecutionCommand } from "@aws-sdk/client-sfn";
import type { Work } from "../commit/run.ts";
import { isNamed } from "../contract/aws-errors.ts";
import type { Uploader } from "../contract/receipt.ts";
import { type Connection, createClient } from "../runtime/clients.ts";
import type { Job } from "./state.ts";

/** Returns the name of an execution that is running for this upload, starting one only if there is none. */
export type FanOutStarter = (work: Work, uploader: Uploader | undefined, abortSignal: AbortSignal) => Promise<string>;

export function fanOutStarter(stateMachineArn: string, connection: Connection): FanOutStarter {
  const sfn = createClient(SFNClient, connection);
  return async ({ source: { bucket, key }, sourceId }, uploader, abortSignal) => {
    const digest = createHash("sha256").update(`${bucket}/${key}\n${sourceId}`).digest("hex").slice(0, 32);
    // A name stays taken for 90 days, even by an execution that failed, so each new try counts up.
    for (let generation = 1; ; generation++) {
      const name = `${digest}-${generation}`;
      const input = JSON.stringify({ job: { name, bucket, key, sourceId, uploader, round: 0 } satisfies Job });
      try {
        await sfn.send(new StartExecutionCommand({ stateMachineArn, name, input }), { abortSignal });
        return name;
      } catch (error) {
        if (!isNamed(error, "ExecutionAlreadyExists")) throw error;
      }
      const executionArn = executionArnOf(stateMachineArn, name);
      const { status } = await sfn.send(new DescribeExecutionCommand({ executionArn }), { abortSignal });
      if (status === "RUNNING") return name;
    }
  };
}

export function executionArnOf(stateMachineArn: string, name: string): string {
  return `${stateMachineArn.replace(":stateMachine:", ":execution:")}:${name}`;
}
