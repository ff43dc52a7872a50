/** Finding the buckets and queues that a command works on. */

import { CloudFormationClient, DescribeStacksCommand, type Stack } from "@aws-sdk/client-cloudformation";
import type { S3Client } from "@aws-sdk/client-s3";
import { GetQueueUrlCommand, ListQueueTagsCommand, type SQSClient } from "@aws-sdk/client-sqs";
import { type AwsOptions, connectionFor } from "../../cli/connection.ts";
import { UsageError } from "../../cli/terminal/errors.ts";
import { interrupted } from "../../cli/terminal/interrupt.ts";
import { type Connection, createClient } from "../../lib/aws/clients.ts";
import { createHttpHandler } from "../../lib/aws/http.ts";
import { createS3Client } from "../../lib/aws/s3.ts";
import { createSqsClient } from "../../lib/aws/sqs.ts";
import { isNoSuchStack } from "../../lib/contract/aws-errors.ts";
import { DEFAULT_STACK_NAME, type StackOutputs } from "../../lib/contract/outputs.ts";
import { DEFAULT_PORT, HOST, localConnection, localOutputs, QUEUE } from "../../local/address.ts";
import { type Routes, routesIn } from "./routes.ts";

/** On a slow uplink shared by many parts, a healthy upload can show no progress for a long time. */
const UPLOAD_STALL_MS = 120_000;

export interface DeploymentOptions extends AwsOptions {
  readonly stack?: string;
  readonly instance?: string;
  readonly route?: string;
  readonly local?: boolean;
  readonly port?: number;
}

export interface OperatorOptions extends DeploymentOptions {
  readonly json?: boolean;
}

/** Outputs, with or without a stack. */
export interface OutputBuckets extends Routes {
  readonly outputs?: StackOutputs;
  readonly connection: Connection;
  readonly s3: S3Client;
}

export interface Deployment extends OutputBuckets {
  readonly outputs: StackOutputs;
  readonly uploadS3: S3Client;
  readonly sqs: SQSClient;
}

export async function findDeployment(options: DeploymentOptions): Promise<Deployment> {
  if (options.local) return findLocal(options);
  const { BUCKET_CIPHER_STACK, BUCKET_CIPHER_INSTANCE } = process.env;
  const { stack = BUCKET_CIPHER_STACK || DEFAULT_STACK_NAME, instance = BUCKET_CIPHER_INSTANCE || undefined } = options;
  const connection = await remoteConnection(options);
  const outputs = chooseInstance(await describeStack(stack, connection), stack, instance);
  return { ...deploymentOf(outputs, connection, options.route), uploadS3: await uploadClientFor(connection, options) };
}

/** Takes a name in a stack, or `s3://BUCKET/NAME`, which needs no stack. */
export async function findOutputs(
  asked: string,
  options: DeploymentOptions,
): Promise<[buckets: OutputBuckets, name: string]> {
  if (!asked.startsWith("s3://")) return [await findDeployment(options), asked];
  const [, bucket, name = ""] = /^s3:\/\/([^/]+)\/?(.*)$/s.exec(asked) ?? [];
  if (!bucket) throw new UsageError(`${asked} names no bucket; write s3://BUCKET/NAME`);
  if (bucket.startsWith("arn:")) {
    throw new UsageError("an ARN cannot stand for a bucket; give the bucket's name, or the access point's alias");
  }
  if (options.route !== undefined) {
    throw new UsageError("--route needs a stack, so it does not go with an s3:// address");
  }
  const connection = options.local ? (await findLocal(options)).connection : await remoteConnection(options);
  return [{ ...routesIn({ OutputBucket: bucket }), connection, s3: createS3Client(connection) }, name];
}

export function localDeployment(endpoint: string, outputs: StackOutputs, route?: string): Deployment {
  const connection = localConnection(endpoint);
  const uploadS3 = createS3Client({ ...connection, requestHandler: createHttpHandler(UPLOAD_STALL_MS) });
  return { ...deploymentOf(outputs, connection, route), uploadS3 };
}

/** A client with more patience, which signs in as `connection` does. */
export async function uploadClientFor(connection: Connection, options: DeploymentOptions): Promise<S3Client> {
  const requestHandler = options.local
    ? createHttpHandler(UPLOAD_STALL_MS)
    : (await connectionFor(options, UPLOAD_STALL_MS)).requestHandler;
  return createS3Client({ ...connection, requestHandler });
}

function remoteConnection(options: DeploymentOptions): Promise<Connection> {
  if (options.port !== undefined) throw new UsageError("--port goes with --local");
  return connectionFor(options);
}

function deploymentOf(
  outputs: StackOutputs,
  connection: Connection,
  route: string | undefined,
): Omit<Deployment, "uploadS3"> {
  return {
    outputs,
    ...routesIn(outputs, route),
    connection,
    s3: createS3Client(connection),
    sqs: createSqsClient(connection),
  };
}

/** The lines that `local` prints set AWS_ENDPOINT_URL, so its port need not be given again. */
async function findLocal({ port, route }: DeploymentOptions): Promise<Deployment> {
  const pasted = /^http:\/\/(?:127\.0\.0\.1|localhost):(\d+)\/?$/.exec(process.env.AWS_ENDPOINT_URL ?? "")?.[1];
  const endpoint = `http://${HOST}:${port ?? pasted ?? DEFAULT_PORT}`;
  const sqs = createSqsClient(localConnection(endpoint));
  const request = { abortSignal: interrupted };
  const { QueueUrl } = await sqs.send(new GetQueueUrlCommand({ QueueName: QUEUE }), request).catch(() => {
    throw new Error(`no local pipeline at ${endpoint}; start one with \`bucket-cipher local\`, or give its --port`);
  });
  const { Tags } = await sqs.send(new ListQueueTagsCommand({ QueueUrl }), request);
  return localDeployment(endpoint, { ...localOutputs(endpoint), ...Tags }, route);
}

async function describeStack(name: string, connection: Connection): Promise<Stack | undefined> {
  const client = createClient(CloudFormationClient, connection);
  try {
    const { Stacks } = await client.send(new DescribeStacksCommand({ StackName: name }), { abortSignal: interrupted });
    return Stacks?.[0];
  } catch (error) {
    if (!isNoSuchStack(error)) throw error;
    const region = await client.config.region();
    throw new Error(
      `no stack ${name} in ${region}; run \`npx cdk deploy\`, or use --stack, --region, --local or s3://BUCKET/NAME`,
    );
  }
}

function chooseInstance(stack: Stack | undefined, name: string, wanted: string | undefined): StackOutputs {
  const all = new Map(stack?.Outputs?.map(({ OutputKey = "", OutputValue = "" }) => [OutputKey, OutputValue]));
  const marker: keyof StackOutputs = "DeadLetterQueueUrl";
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
  return Object.fromEntries(own.map(([key, value]) => [key.slice(instance.length), value])) as unknown as StackOutputs;
}

function whyNoOutputs(status: string): string {
  if (/^(CREATE_FAILED|ROLLBACK)/.test(status)) {
    return `failed to create (${status}); see its events in CloudFormation, and deploy again`;
  }
  if (/^(CREATE|REVIEW)_IN_PROGRESS/.test(status)) return `is not ready yet (${status}); let the deploy finish`;
  if (status.startsWith("DELETE")) return `is being deleted (${status}); \`get\` and \`ls\` take s3://BUCKET/NAME`;
  return "has no BucketCipher outputs; name another with --stack";
}
