import { CloudFormationClient, DescribeStacksCommand } from "@aws-sdk/client-cloudformation";
import type { S3Client } from "@aws-sdk/client-s3";
import { GetQueueUrlCommand, type SQSClient } from "@aws-sdk/client-sqs";
import { DEFAULT_STACK_NAME, type Outputs } from "../../functions/contract/outputs.ts";
import { type Routing, SAME_KEYS } from "../../functions/contract/routing.ts";
import { type Connection, createClient, createS3Client } from "../../functions/runtime/clients.ts";
import { createHttpHandler } from "../../functions/runtime/http.ts";
import { createSqsClient } from "../../functions/runtime/sqs.ts";
import { describeError, isNamed } from "../../functions/transfer/errors.ts";
import { DEFAULT_PORT, HOST, localConnection, localOutputs, QUEUE } from "../local/address.ts";
import { UsageError } from "../terminal/errors.ts";
import { interrupted } from "../terminal/interrupt.ts";

/** On a slow uplink shared by many parts, a healthy upload can show no progress for a long time. */
const UPLOAD_STALL_MS = 120_000;

export interface DeploymentOptions {
  readonly stack?: string;
  readonly instance?: string;
  readonly profile?: string;
  readonly region?: string;
  readonly local?: boolean;
  readonly port?: number;
}

export interface OperatorOptions extends DeploymentOptions {
  readonly json?: boolean;
}

export interface Deployment {
  readonly outputs: Outputs;
  readonly routing: Routing;
  readonly connection: Connection;
  readonly s3: S3Client;
  readonly uploadS3: S3Client;
  readonly sqs: SQSClient;
}

export async function findDeployment(options: DeploymentOptions): Promise<Deployment> {
  if (options.local) return findLocal(options.port);
  if (options.port !== undefined) throw new UsageError("--port goes with --local");
  const { stack = DEFAULT_STACK_NAME, instance, profile, region } = options;
  const connection = { profile, region };
  return deploymentOf(chooseInstance(await stackOutputs(stack, connection), stack, instance), connection);
}

export function localDeployment(endpoint: string): Deployment {
  return deploymentOf(localOutputs(endpoint), localConnection(endpoint));
}

function deploymentOf(outputs: Outputs, connection: Connection): Deployment {
  const routing: Routing = { ...SAME_KEYS, ...JSON.parse(outputs.Routing ?? "{}") };
  const uploadS3 = createS3Client({ ...connection, requestHandler: createHttpHandler(UPLOAD_STALL_MS) });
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

async function stackOutputs(stack: string, connection: Connection): Promise<Map<string, string>> {
  const client = createClient(CloudFormationClient, connection);
  try {
    const { Stacks } = await client.send(new DescribeStacksCommand({ StackName: stack }), { abortSignal: interrupted });
    return new Map(Stacks?.[0]?.Outputs?.map(({ OutputKey = "", OutputValue = "" }) => [OutputKey, OutputValue]));
  } catch (error) {
    const cause = describeError(error);
    if (isNamed(error, "CredentialsProviderError")) {
      throw new Error("no AWS credentials found; run `aws configure` or `aws sso login`, or use --profile or --local");
    }
    if (/Region is missing/.test(cause))
      throw new Error("no AWS region is set; use --region or AWS_REGION, or --local");
    if (!/does not exist/.test(cause)) throw new Error(`cannot read stack ${stack}: ${cause}`);
    const region = await client.config.region();
    throw new Error(`no stack ${stack} in ${region}; run \`npx cdk deploy\`, or use --stack, --region or --local`);
  }
}

function chooseInstance(all: Map<string, string>, stack: string, wanted: string | undefined): Outputs {
  const marker: keyof Outputs = "DeadLetterQueueUrl";
  const instances = [...all.keys()]
    .filter((key) => key.endsWith(marker))
    .map((key) => key.slice(0, -marker.length))
    .filter((instance) => all.has(`${instance}InboxBucket`));
  if (instances.length === 0) throw new Error(`stack ${stack} has no BucketCipher outputs; name another with --stack`);
  const instance = wanted?.replace(/[^A-Za-z0-9]/g, "") ?? (instances.length === 1 ? instances[0] : undefined);
  if (instance === undefined || !instances.includes(instance)) {
    throw new UsageError(`stack ${stack} holds ${instances.join(", ")}; choose one with --instance`);
  }
  const own = [...all].filter(([key]) => key.startsWith(instance));
  return Object.fromEntries(own.map(([key, value]) => [key.slice(instance.length), value])) as unknown as Outputs;
}
