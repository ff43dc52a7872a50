/**
 * Finds the stack that a command's options name, and gives the client this terminal's abort signal and message formats.
 */
import type { Caller } from "../client/caller.ts";
import { UsageError } from "../client/errors.ts";
import { connect, type Link } from "../client/stack/connection.ts";
import {
  bareBucket,
  type Deployment,
  findDeployment,
  type OutputBuckets,
  type StackChoice,
} from "../client/stack/deployment.ts";
import { UNCONFIRMED } from "../client/upload/destination.ts";
import { urlOf } from "../lib/contract/routing.ts";
import { DEFAULT_PORT, HOST, localConnection } from "../local/address.ts";
import { type AwsOptions, connectionFor } from "./connection.ts";
import { explain } from "./terminal/errors.ts";
import { interrupted, onEarlyEndSay } from "./terminal/interrupt.ts";
import { awsCliOptions, suggest } from "./terminal/invocation.ts";
import { warn } from "./terminal/terminal.ts";

export interface DeploymentOptions extends AwsOptions, StackChoice {
  readonly local?: boolean;
  readonly port?: number;
}

export interface OperatorOptions extends DeploymentOptions {
  readonly json?: boolean;
}

export async function deploymentFor(options: DeploymentOptions): Promise<Deployment> {
  if (options.local) return localDeployment(localEndpoint(options), options.route);
  const { BUCKET_CIPHER_STACK, BUCKET_CIPHER_INSTANCE } = process.env;
  const { stack = BUCKET_CIPHER_STACK || undefined, instance = BUCKET_CIPHER_INSTANCE || undefined, route } = options;
  return watched(await findDeployment(terminal(), await remoteConnection(options), { stack, instance, route }));
}

/** Takes a name in a stack, or `s3://BUCKET/NAME`, which needs no stack. */
export async function findOutputs(
  asked: string,
  options: DeploymentOptions,
): Promise<[buckets: OutputBuckets, name: string]> {
  if (!asked.startsWith("s3://")) return [await deploymentFor(options), asked];
  const [, bucket, name = ""] = /^s3:\/\/([^/]+)\/?(.*)$/s.exec(asked) ?? [];
  if (!bucket) throw new UsageError(`${asked} names no bucket; write s3://BUCKET/NAME`);
  if (bucket.startsWith("arn:")) {
    throw new UsageError("an ARN cannot be used as a bucket name; give the bucket's name, or the access point's alias");
  }
  if (options.route !== undefined)
    throw new UsageError("--route needs a stack, so it does not go with an s3:// address");
  const connection = options.local ? (await deploymentFor(options)).connection : await remoteConnection(options);
  return [watched(bareBucket(terminal(), connection, bucket)), name];
}

export async function localDeployment(endpoint: string, route?: string): Promise<Deployment> {
  const finding = findDeployment(terminal(), await connect(localConnection(endpoint)), { route });
  const deployment = await finding.catch((error) => {
    if (error instanceof UsageError) throw error;
    throw new Error(`no local pipeline at ${endpoint}; start one with \`bucket-cipher local\`, or give its --port`);
  });
  return watched(deployment);
}

/** The lines that `local` prints set AWS_ENDPOINT_URL, so its port need not be given again. */
function localEndpoint({ port }: DeploymentOptions): string {
  const pasted = /^http:\/\/(?:127\.0\.0\.1|localhost):(\d+)\/?$/.exec(process.env.AWS_ENDPOINT_URL ?? "")?.[1];
  return `http://${HOST}:${port ?? pasted ?? DEFAULT_PORT}`;
}

function remoteConnection(options: DeploymentOptions): Promise<Link> {
  if (options.port !== undefined) throw new UsageError("--port goes with --local");
  return connectionFor(options);
}

function terminal(): Caller {
  return { signal: interrupted, warn, suggest, explain, awsCliOptions: awsCliOptions() };
}

/** Reports any write that got no clear response, even if the clean-up runs out of time. */
function watched<Buckets extends OutputBuckets>(buckets: Buckets): Buckets {
  onEarlyEndSay(() => [...buckets.unconfirmedWrites].map((address) => `${urlOf(address)} ${UNCONFIRMED}`));
  return buckets;
}
