/** Calls to the owner's account, signed in as the command signs in. */
import { execFile } from "node:child_process";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import * as CloudFormation from "@aws-sdk/client-cloudformation";
import * as S3 from "@aws-sdk/client-s3";
import * as Secrets from "@aws-sdk/client-secrets-manager";
import * as StepFunctions from "@aws-sdk/client-sfn";
import * as Sts from "@aws-sdk/client-sts";
import { createClient } from "../../lib/aws/clients.ts";
import { createS3Client } from "../../lib/aws/s3.ts";

export const ROOT = join(import.meta.dirname, "../..");

/** Gives `aws.s3("PutObject", input)` and the like. */
export function servicesFor(connection) {
  const calling = (sdk, client) => (name, input) => client.send(new sdk[`${name}Command`](input));
  return {
    s3: calling(S3, createS3Client(connection)),
    cloudFormation: calling(CloudFormation, createClient(CloudFormation.CloudFormationClient, connection)),
    secrets: calling(Secrets, createClient(Secrets.SecretsManagerClient, connection)),
    stepFunctions: calling(StepFunctions, createClient(StepFunctions.SFNClient, connection)),
    sts: calling(Sts, createClient(Sts.STSClient, connection)),
  };
}

/** Runs a Node program of this project to its end, and returns its status and what it printed. */
export function runNode(args, options) {
  return promisify(execFile)(process.execPath, args, { cwd: ROOT, maxBuffer: Infinity, ...options }).then(
    (printed) => ({ ...printed, status: 0 }),
    (error) => (typeof error.code === "number" ? { ...error, status: error.code } : Promise.reject(error)),
  );
}

/** Returns the first result of `attempt` that is true. */
export async function poll(what, attempt, { minutes, signal, everySeconds = 3 }) {
  const deadline = Date.now() + minutes * 60_000;
  while (Date.now() < deadline) {
    const result = await attempt();
    if (result) return result;
    await sleep(1000 * everySeconds, undefined, { signal });
  }
  throw new Error(`gave up after ${minutes} minutes of waiting for ${what}`);
}
