import { paginateListExecutions, SFNClient } from "@aws-sdk/client-sfn";
import { createClient } from "../../functions/runtime/clients.ts";
import { readDeadLetters } from "../deployment/dead-letters.ts";
import { type Deployment, findDeployment, type OperatorOptions } from "../deployment/deployment.ts";
import { queueDepth } from "../deployment/queue.ts";
import { asUpload } from "../deployment/routes.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { print, say } from "../terminal/terminal.ts";

export async function status(options: OperatorOptions & { readonly check?: boolean }): Promise<void> {
  const deployment = await findDeployment(options);
  const { waiting, inProgress } = await queueDepth(deployment.sqs, deployment.outputs.QueueUrl);
  const fanningOut = await countRunningExecutions(deployment);
  const failures = (await readDeadLetters(deployment))
    .flatMap(({ hints, cause, time }) =>
      (hints.length > 0 ? hints : [{ key: null }]).map(({ key }) => ({ key, cause, time })),
    )
    .filter(({ key }) => options.route === undefined || (key && asUpload(deployment, key)))
    .map((failure) => ({ ...failure, route: failure.key ? asUpload(deployment, failure.key)?.route.name : undefined }));
  const pending = waiting + inProgress + fanningOut;

  if (options.json) {
    await print(JSON.stringify({ pending, waiting, inProgress, fanningOut, failed: failures.length, failures }));
  } else {
    const stages = ` (${waiting} waiting, ${inProgress} in progress or to be tried again, ${fanningOut} fanning out)`;
    await print(
      `${pending} pending${options.route === undefined ? "" : " on all routes"}${pending > 0 ? stages : ""}`,
      `${failures.length} failed`,
      ...failures.flatMap(({ key, cause, time }) => [`  ${time}  ${key ?? "(no object)"}`, `    ${cause}`]),
    );
    if (failures.length > 0) {
      say("Mend the cause, then run `bucket-cipher retry`. To give up on one, run `bucket-cipher dismiss NAME`.");
    }
  }
  if (options.check && failures.length > 0) throw new AlreadyReported();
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
