import { paginateListExecutions, SFNClient } from "@aws-sdk/client-sfn";
import { createClient } from "../../functions/runtime/clients.ts";
import { readDeadLetters } from "../deployment/dead-letters.ts";
import { type Deployment, findDeployment, type OperatorOptions } from "../deployment/deployment.ts";
import { queueDepth } from "../deployment/queue.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { print, say } from "../terminal/terminal.ts";

export async function status(options: OperatorOptions): Promise<void> {
  const deployment = await findDeployment(options);
  const { waiting, inProgress } = await queueDepth(deployment.sqs, deployment.outputs.QueueUrl);
  const fanningOut = await countRunningExecutions(deployment);
  const failures = (await readDeadLetters(deployment)).flatMap(({ keys, cause, time }) =>
    (keys.length > 0 ? keys : [null]).map((key) => ({ key, cause, time })),
  );
  const pending = waiting + inProgress + fanningOut;
  if (options.json) {
    return print(JSON.stringify({ pending, waiting, inProgress, fanningOut, failed: failures.length, failures }));
  }

  const stages = ` (${waiting} waiting, ${inProgress} in progress or to be tried again, ${fanningOut} fanning out)`;
  await print(
    `${pending} pending${pending > 0 ? stages : ""}`,
    `${failures.length} failed`,
    ...failures.flatMap(({ key, cause, time }) => [`  ${time}  ${key ?? "(no object)"}`, `    ${cause}`]),
  );
  if (failures.length > 0) say("Mend the cause, then run `bucket-cipher retry`.");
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
