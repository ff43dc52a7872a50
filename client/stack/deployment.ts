/** Finding the buckets and queues of a deployed stack. */

import { CloudFormationClient, DescribeStacksCommand, type Stack } from "@aws-sdk/client-cloudformation";
import type { S3Client } from "@aws-sdk/client-s3";
import type { SQSClient } from "@aws-sdk/client-sqs";
import { createClient } from "../../lib/aws/clients.ts";
import { createS3Client } from "../../lib/aws/s3.ts";
import { keyLoader } from "../../lib/aws/secrets.ts";
import { createSqsClient } from "../../lib/aws/sqs.ts";
import { isNoSuchStack, unlessDenied } from "../../lib/contract/aws-errors.ts";
import { DEFAULT_STACK_NAME, type StackOutputs } from "../../lib/contract/outputs.ts";
import type { Address } from "../../lib/contract/routing.ts";
import type { Caller } from "../caller.ts";
import { NoSuchStackError, UsageError } from "../errors.ts";
import { ReadAheadBudget } from "../reader/read-ahead.ts";
import type { Link } from "./connection.ts";
import { type Routes, routesIn } from "./routes.ts";

export interface StackChoice {
  readonly stack?: string;
  readonly instance?: string;
  readonly route?: string;
}

/** Outputs, with or without a stack. */
export interface OutputBuckets extends Routes, Caller {
  readonly outputs?: StackOutputs;
  readonly connection: Link;
  readonly s3: S3Client;
  readonly uploadS3: S3Client;
  readonly readAhead: ReadAheadBudget;
  /** The objects whose final PUT or Complete has been sent, with no clear response yet. */
  readonly unconfirmedWrites: Set<Address>;
  /** The HMAC key of upload ids, if we may read it. Without it, uploads are told apart by size and time. */
  hashKey(): Promise<Buffer | undefined>;
}

export interface Deployment extends OutputBuckets {
  readonly outputs: StackOutputs;
  readonly sqs: SQSClient;
  /** When the stack was created, and when its last update began. Absent if it has never been updated. */
  readonly updated?: { readonly createdMs: number; readonly lastMs: number };
}

export async function findDeployment(caller: Caller, connection: Link, choice: StackChoice): Promise<Deployment> {
  const { stack: name = DEFAULT_STACK_NAME, instance, route } = choice;
  const stack = await describeStack(name, connection, caller.signal);
  const outputs = chooseInstance(stack, name, instance);
  // A stack that was created by a change set has a time of update too.
  const updated =
    stack?.LastUpdatedTime && stack.StackStatus !== "CREATE_COMPLETE"
      ? { createdMs: Number(stack.CreationTime), lastMs: Number(stack.LastUpdatedTime) }
      : undefined;
  return {
    ...accessTo(caller, connection, outputs),
    ...routesIn(outputs, route),
    outputs,
    sqs: createSqsClient(connection),
    updated,
  };
}

/** For `s3://BUCKET/NAME`, which needs no stack. */
export function bareBucket(caller: Caller, connection: Link, bucket: string): OutputBuckets {
  return { ...accessTo(caller, connection), ...routesIn({ OutputBucket: bucket }) };
}

function accessTo(caller: Caller, connection: Link, outputs?: StackOutputs): Omit<OutputBuckets, keyof Routes> {
  return {
    ...caller,
    connection,
    s3: createS3Client(connection),
    uploadS3: createS3Client({ ...connection, requestHandler: connection.uploadHandler }),
    readAhead: new ReadAheadBudget(),
    unconfirmedWrites: new Set(),
    hashKey: hashKeyLoader(outputs?.SourceHashSecretArn, connection),
  };
}

/** Loads the hash key once. A denial is cached, and any other failure is not. */
function hashKeyLoader(secret: string | undefined, connection: Link): OutputBuckets["hashKey"] {
  let key: Promise<Buffer | undefined> | undefined;
  async function load(): Promise<Buffer | undefined> {
    try {
      return secret ? await keyLoader(secret, connection, (value) => value)().catch(unlessDenied) : undefined;
    } catch (error) {
      key = undefined;
      throw error;
    }
  }
  return () => (key ??= load());
}

async function describeStack(name: string, connection: Link, abortSignal: AbortSignal): Promise<Stack | undefined> {
  const client = createClient(CloudFormationClient, connection);
  try {
    const { Stacks } = await client.send(new DescribeStacksCommand({ StackName: name }), { abortSignal });
    return Stacks?.[0];
  } catch (error) {
    if (!isNoSuchStack(error)) throw error;
    const advice = "run `npx cdk deploy`, or use --stack, --region, --local or s3://BUCKET/NAME";
    throw new NoSuchStackError(`no stack ${name} in ${await client.config.region()}`, advice);
  }
}

function chooseInstance(stack: Stack | undefined, name: string, wanted: string | undefined): StackOutputs {
  const all = new Map(stack?.Outputs?.map(({ OutputKey = "", OutputValue = "" }) => [OutputKey, OutputValue]));
  const marker: keyof StackOutputs = "DeadLetterQueueUrl";
  const instances = [...all.keys()]
    .filter((key) => key.endsWith(marker))
    .map((key) => key.slice(0, -marker.length))
    .filter((instance) => all.has(`${instance}InboxBucket`));
  if (instances.length === 0) throw new NoSuchStackError(`stack ${name} ${whyNoOutputs(stack?.StackStatus ?? "")}`);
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
