/** Finding the buckets and queues that a command works on. */
import { CloudFormationClient, DescribeStacksCommand, type Stack } from "@aws-sdk/client-cloudformation";
import type { S3Client } from "@aws-sdk/client-s3";
import { GetQueueUrlCommand, type SQSClient } from "@aws-sdk/client-sqs";
import { describeError } from "../../functions/contract/aws-errors.ts";
import { DEFAULT_STACK_NAME, type Outputs } from "../../functions/contract/outputs.ts";
import { type Routing, SAME_KEYS } from "../../functions/contract/routing.ts";
import { type Connection, createClient } from "../../functions/runtime/clients.ts";
import { createHttpHandler } from "../../functions/runtime/http.ts";
import { createS3Client } from "../../functions/runtime/s3.ts";
import { createSqsClient } from "../../functions/runtime/sqs.ts";
import { DEFAULT_PORT, HOST, localConnection, localOutputs, QUEUE } from "../local/address.ts";
import { UsageError } from "../terminal/errors.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { type ConnectionOptions, connectionFor } from "./connection.ts";

/** On a slow uplink shared by many parts, a healthy upload can show no progress for a long time. */
const UPLOAD_STALL_MS = 120_000;

export interface DeploymentOptions extends ConnectionOptions {
  readonly stack?: string;
  readonly instance?: string;
  readonly local?: boolean;
  readonly port?: number;
}

export interface OperatorOptions extends DeploymentOptions {
  readonly json?: boolean;
}

/** A bucket of outputs, with or without a stack. */
export interface OutputPlace {
  readonly outputs: Pick<Outputs, "OutputBucket"> & Partial<Outputs>;
  readonly routing: Routing;
  readonly connection: Connection;
  readonly s3: S3Client;
}

export interface Deployment extends OutputPlace {
  readonly outputs: Outputs;
  readonly uploadS3: S3Client;
  readonly sqs: SQSClient;
}

export async function findDeployment(options: DeploymentOptions): Promise<Deployment> {
  if (options.local) return findLocal(options.port);
  const { stack = DEFAULT_STACK_NAME, instance } = options;
  const connection = await remoteConnection(options);
  const outputs = chooseInstance(await describeStack(stack, connection), stack, instance);
  return deploymentOf(outputs, connection, (await connectionFor(options, UPLOAD_STALL_MS)).requestHandler);
}

/** Takes a name in a stack, or `s3://BUCKET/NAME`, which needs no stack. */
export async function findOutputs(
  asked: string,
  options: DeploymentOptions,
): Promise<[place: OutputPlace, name: string]> {
  if (!asked.startsWith("s3://")) return [await findDeployment(options), asked];
  const [, bucket, name = ""] = /^s3:\/\/([^/]+)\/?(.*)$/s.exec(asked) ?? [];
  if (!bucket) throw new UsageError(`${asked} names no bucket; write s3://BUCKET/NAME`);
  const connection = options.local ? (await findLocal(options.port)).connection : await remoteConnection(options);
  return [{ outputs: { OutputBucket: bucket }, routing: SAME_KEYS, connection, s3: createS3Client(connection) }, name];
}

export function localDeployment(endpoint: string): Deployment {
  return deploymentOf(localOutputs(endpoint), localConnection(endpoint), createHttpHandler(UPLOAD_STALL_MS));
}

function remoteConnection(options: DeploymentOptions): Promise<Connection> {
  if (options.port !== undefined) throw new UsageError("--port goes with --local");
  return connectionFor(options);
}

function deploymentOf(outputs: Outputs, connection: Connection, forUploads: Connection["requestHandler"]): Deployment {
  const routing: Routing = { ...SAME_KEYS, ...JSON.parse(outputs.Routing ?? "{}") };
  const uploadS3 = createS3Client({ ...connection, requestHandler: forUploads });
  return { outputs, routing, connection, s3: createS3Client(connection), uploadS3, sqs: createSqsClient(connection) };
}

/** The lines that `local` prints set AWS_ENDPOINT_URL, so its port need not be given again. */
async function findLocal(port: number | undefined): Promise<Deployment> {
  const pasted = /^http:\/\/(?:127\.0\.0\.1|localhost):(\d+)\/?$/.exec(process.env.AWS_ENDPOINT_URL ?? "")?.[1];
  const endpoint = `http://${HOST}:${port ?? pasted ?? DEFAULT_PORT}`;
  const deployment = localDeployment(endpoint);
  await deployment.sqs.send(new GetQueueUrlCommand({ QueueName: QUEUE }), { abortSignal: interrupted }).catch(() => {
    throw new Error(`no local pipeline at ${endpoint}; start one with \`bucket-cipher local\`, or give its --port`);
  });
  return deployment;
}

async function describeStack(name: string, connection: Connection): Promise<Stack | undefined> {
  const client = createClient(CloudFormationClient, connection);
  try {
    return (await client.send(new DescribeStacksCommand({ StackName: name }), { abortSignal: interrupted }))
      .Stacks?.[0];
  } catch (error) {
    if (!/does not exist/.test(describeError(error))) throw error;
    const region = await client.config.region();
    throw new Error(
      `no stack ${name} in ${region}; run \`npx cdk deploy\`, or use --stack, --region, --local or s3://BUCKET/NAME`,
    );
  }
}

function chooseInstance(stack: Stack | undefined, name: string, wanted: string | undefined): Outputs {
  const all = new Map(stack?.Outputs?.map(({ OutputKey = "", OutputValue = "" }) => [OutputKey, OutputValue]));
  const marker: keyof Outputs = "DeadLetterQueueUrl";
  const instances = [...all.keys()]
    .filter((key) => key.endsWith(marker))
    .map((key) => key.slice(0, -marker.length))
    .filter((instance) => all.has(`${instance}InboxBucket`));
  if (instances.length === 0) throw new Error(`stack ${name} ${whyNoOutputs(stack?.StackStatus ?? "")}`);
  const instance = wanted?.replace(/[^A-Za-z0-9]/g, "") ?? (instances.length === 1 ? instances[0] : undefined);
  if (instance === undefined || !instances.includes(instance)) {
    throw new UsageError(`stack ${name} holds ${instances.join(", ")}; choose one with --instance`);
  }
  const own = [...all].filter(([key]) => key.startsWith(instance));
  return Object.fromEntries(own.map(([key, value]) => [key.slice(instance.length), value])) as unknown as Outputs;
}

function whyNoOutputs(status: string): string {
  if (/^(CREATE_FAILED|ROLLBACK)/.test(status)) {
    return `failed to create (${status}); see its events in CloudFormation, and deploy again`;
  }
  if (/^(CREATE|REVIEW)_IN_PROGRESS/.test(status)) return `is not ready yet (${status}); let the deploy finish`;
  if (status.startsWith("DELETE")) return `is being deleted (${status}); \`get\` and \`ls\` take s3://BUCKET/NAME`;
  return "has no BucketCipher outputs; name another with --stack";
}
