import { once } from "node:events";
import { CREDENTIALS, INBOX, OUTPUT, REGION } from "../../local/address.ts";
import { describeReport, type LocalOptions, planLocal, startLocalPipeline } from "../local-pipeline.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { print, say } from "../terminal/terminal.ts";

export async function local(options: LocalOptions & { readonly port: number }): Promise<void> {
  const { plan } = await planLocal(options);
  const { endpoint } = await startLocalPipeline(plan, options, options.port, (report) => say(describeReport(report)));
  say("The local pipeline is running. It keeps objects in memory, so they go when it stops (Ctrl-C).");
  say("Paste these into another terminal, in a clone of bucket-cipher or a project that has it installed:");
  await print(
    "",
    `export AWS_ENDPOINT_URL=${endpoint} AWS_REGION=${REGION}`,
    `export AWS_ACCESS_KEY_ID=${CREDENTIALS.accessKeyId} AWS_SECRET_ACCESS_KEY=${CREDENTIALS.secretAccessKey}`,
    ...(options.config === undefined ? firstSteps(endpoint) : ["npx bucket-cipher routes --local"]),
    "",
  );
  if (!interrupted.aborted) await once(interrupted, "abort");
}

function firstSteps(endpoint: string): string[] {
  return [
    "echo hello > hello.txt",
    // Versions of the AWS CLI before mid-2023 ignore AWS_ENDPOINT_URL, and would go to AWS.
    `aws --endpoint-url ${endpoint} s3 cp hello.txt s3://${INBOX}/`,
    `aws --endpoint-url ${endpoint} s3 cp s3://${OUTPUT}/hello.txt hello.enc`,
    "npx bucket-cipher get hello.txt --local",
  ];
}
