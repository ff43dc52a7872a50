import { Duration, RemovalPolicy, Stack } from "aws-cdk-lib";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { FunctionOptions } from "aws-cdk-lib/aws-lambda";
import { type ILogGroup, LogGroup, RetentionDays } from "aws-cdk-lib/aws-logs";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import { type IQueue, Queue, QueueEncryption } from "aws-cdk-lib/aws-sqs";
import type { Construct } from "constructs";
import {
  DEFAULT_MEMORY_MIB,
  DEFAULT_SERIAL_MEMORY_MIB,
  MAX_RECEIVE_COUNT,
  VISIBILITY_TIMEOUT_SECONDS,
} from "../../lib/contract/environment.ts";
import { hasConfidentialOutputs } from "../../lib/contract/variables.ts";
import type { BucketCipherProps } from "../props.ts";
import { dataBucket, identityOf, kmsKeysOf } from "../resources/buckets.ts";
import { generateSecret } from "../resources/secrets.ts";
import { checkOverlaps } from "../route/overlaps.ts";
import { PgpKeyChecker } from "../route/pgp-keys.ts";
import { createDestination, createRoute, type RouteResources, usesOpenPgp } from "../route/route.ts";
import { inRoute, listRoutes } from "../route/rules.ts";
import { createReceiptIndex } from "./receipt-index.ts";
import { validate } from "./validation.ts";

/** What the routes share, and the routes themselves. */
export interface Pipeline {
  readonly inbox: IBucket;
  readonly isInboxOurs: boolean;
  readonly inboxKeys: readonly IKey[];
  /** The default output bucket. */
  readonly output: IBucket;
  readonly routes: readonly RouteResources[];
  readonly unmatched: "fail" | "ignore";
  readonly receiptBucket?: IBucket;
  readonly receiptKeys: readonly IKey[];
  readonly receiptIndex?: IBucket;
  /** The index's bucket, if a route has `deliverOnce`. */
  readonly intentBucket?: IBucket;
  readonly resultTopic?: ITopic;
  readonly hashSecret?: ISecret;
  readonly queue: IQueue;
  readonly deadLetterQueue: IQueue;
  readonly logGroup: ILogGroup;
  readonly memorySize: number;
  readonly network: Pick<FunctionOptions, "vpc" | "vpcSubnets" | "securityGroups">;
  /** The construct's path within its stack, in letters and digits. */
  readonly instance: string;
  /** Tells this construct's metrics from another's. */
  readonly serviceName: string;
}

export function createPipeline(scope: Construct, props: BucketCipherProps): Pipeline {
  const { removalPolicy = RemovalPolicy.RETAIN, logRetention = RetentionDays.ONE_MONTH } = props;
  validate(scope, props);
  const listed = listRoutes(props);

  // `connectInbox` sets up the inbox's events, EventBridge included.
  const inboxProps = { ...props.inboxBucketProps, eventBridgeEnabled: undefined };
  const inbox = props.inboxBucket ?? dataBucket(scope, "Inbox", inboxProps, props.inboxEncryptionKey, removalPolicy);
  const destination = createDestination(scope, "Output", props, removalPolicy);
  const around = { scope, destination, removalPolicy, checker: new PgpKeyChecker(listed) };
  const routes = listed.map(([name, each]) => inRoute(name, () => createRoute(name, each, around)));
  const placed = routes.map(({ name, routing, destination }) => ({
    ...routing,
    name,
    bucket: identityOf(scope, destination.bucket),
  }));
  checkOverlaps(placed, identityOf(scope, inbox));

  const receiptBucket =
    props.receiptBucket ?? (props.receipts ? createReceiptBucket(scope, props.receiptEncryptionKey) : undefined);
  if (
    receiptBucket &&
    [inbox, ...routes.map(({ destination }) => destination.bucket)].some(
      (bucket) => identityOf(scope, bucket) === identityOf(scope, receiptBucket),
    )
  ) {
    throw new Error("receiptBucket is also the inbox or an output bucket; give receipts a bucket of their own");
  }
  const hasSomethingToHide = receiptBucket || routes.some(({ variables }) => hasConfidentialOutputs(variables));
  const description = "bucket-cipher: keeps outputs' metadata from confirming a guess at their content.";
  const stack = Stack.of(scope);
  const instance = scope.node.path.slice(stack.node.path.length).replace(/[^A-Za-z0-9]/g, "");
  const receiptKeys = receiptBucket
    ? kmsKeysOf(scope, receiptBucket, "receiptEncryptionKey", props.receiptEncryptionKey)
    : [];
  const hasIntents = routes.some((route) => route.props.deliverOnce);
  // An intent holds all that a receipt does, so it is kept under the same KMS key.
  const indexKey = hasIntents ? receiptKeys[0] : undefined;
  const receiptIndex = receiptBucket && createReceiptIndex(scope, indexKey, removalPolicy);
  return {
    inbox,
    isInboxOurs: !props.inboxBucket,
    inboxKeys: kmsKeysOf(scope, inbox, "inboxEncryptionKey", props.inboxEncryptionKey),
    output: destination.bucket,
    routes,
    unmatched: props.unmatched ?? (props.routes ? "fail" : "ignore"),
    receiptBucket,
    resultTopic: props.resultTopic,
    receiptKeys,
    receiptIndex,
    intentBucket: hasIntents ? receiptIndex : undefined,
    hashSecret: hasSomethingToHide ? generateSecret(scope, "SourceHashKey", description) : undefined,
    ...createQueues(scope),
    logGroup: new LogGroup(scope, "Logs", { retention: logRetention, removalPolicy }),
    memorySize: props.memorySize ?? (routes.some(usesOpenPgp) ? DEFAULT_SERIAL_MEMORY_MIB : DEFAULT_MEMORY_MIB),
    network: { vpc: props.vpc, vpcSubnets: props.vpcSubnets, securityGroups: props.securityGroups },
    instance,
    serviceName: `${stack.stackName}-${instance}`,
  };
}

function createReceiptBucket(scope: Construct, key: IKey | undefined): IBucket {
  return dataBucket(scope, "Receipts", { versioned: true }, key, RemovalPolicy.RETAIN);
}

function createQueues(scope: Construct): Pick<Pipeline, "queue" | "deadLetterQueue"> {
  const secure = { enforceSSL: true, encryption: QueueEncryption.SQS_MANAGED };
  const deadLetterQueue = new Queue(scope, "DeadLetters", { ...secure, retentionPeriod: Duration.days(14) });
  const queue = new Queue(scope, "Queue", {
    ...secure,
    retentionPeriod: Duration.days(7),
    visibilityTimeout: Duration.seconds(VISIBILITY_TIMEOUT_SECONDS),
    deadLetterQueue: { queue: deadLetterQueue, maxReceiveCount: MAX_RECEIVE_COUNT },
  });
  return { queue, deadLetterQueue };
}
