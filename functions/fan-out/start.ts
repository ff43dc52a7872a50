import { createHash } from "node:crypto";
import { DescribeExecutionCommand, SFNClient, StartExecutionCommand } from "@aws-sdk/client-sfn";
import { type Connection, createClient } from "../../lib/aws/clients.ts";
import { isNamed } from "../../lib/contract/aws-errors.ts";
import { receiptIdOf } from "../../lib/provenance/provenance.ts";
import type { Write } from "../commit/decide.ts";
import type { Delivery } from "../commit/delivery.ts";
import type { Job } from "./state.ts";

/** Returns the name of an execution that is running for this upload, starting one only if there is none. */
export type FanOutStarter = (delivery: Delivery, step: Write) => Promise<string>;

export function fanOutStarter(stateMachineArn: string, connection: Connection): FanOutStarter {
  const sfn = createClient(SFNClient, connection);
  return async ({ receipts, deadline: { work: abortSignal } }, { upload, replaces }) => {
    const { bucket, key, id: sourceId, version, size, modifiedMs, uploader } = upload;
    const forReceipts = receipts && { uploader, knownReceipt: replaces && receiptIdOf(replaces) };
    const digest = createHash("sha256").update(`${bucket}/${key}\n${sourceId}`).digest("hex").slice(0, 32);
    // An execution name stays taken for 90 days, even after a failure, so each new try adds a number.
    for (let generation = 1; ; generation++) {
      const name = `${digest}-${generation}`;
      const job: Job = { name, bucket, key, sourceId, upload: { version, size, modifiedMs }, ...forReceipts, round: 0 };
      const input = JSON.stringify({ job });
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
