import { Duration, RemovalPolicy, Stack } from "aws-cdk-lib";
import type { Alarm } from "aws-cdk-lib/aws-cloudwatch";
import { Grant, type IGrantable, type IRole } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { Function as LambdaFunction } from "aws-cdk-lib/aws-lambda";
import { type ILogGroup, LogGroup, RetentionDays } from "aws-cdk-lib/aws-logs";
import type { BucketProps, IBucket } from "aws-cdk-lib/aws-s3";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";
import { type IQueue, Queue, QueueEncryption } from "aws-cdk-lib/aws-sqs";
import type { IStateMachine } from "aws-cdk-lib/aws-stepfunctions";
import { Construct } from "constructs";
import {
  DEFAULT_FAN_OUT_ABOVE_BYTES,
  DEFAULT_MEMORY_MIB,
  DEFAULT_SERIAL_MEMORY_MIB,
  MAX_RECEIVE_COUNT,
  VISIBILITY_TIMEOUT_SECONDS,
} from "../functions/contract/environment.ts";
import { DEFAULT_FAN_OUT_CONCURRENCY } from "../functions/fan-out/definition.ts";
import { dataBucket, warnIfSourcesLinger } from "./buckets.ts";
import { CipherFunction } from "./cipher-function.ts";
import { setUpCipher } from "./cipher-setup.ts";
import { FanOut } from "./fan-out.ts";
import { Monitoring } from "./monitoring.ts";
import { allowWritingAcrossAccounts } from "./other-account.ts";
import { inboxObjects, outputObjects, type Pipeline } from "./pipeline.ts";
import type { BucketCipherProps } from "./props.ts";
import { createOutputs, instanceName } from "./stack-outputs.ts";
import { connectInbox } from "./triggers.ts";
import { validate } from "./validation.ts";

const DEFAULT_MAX_CONCURRENCY = 100;

/**
 * Encrypts every object uploaded to an inbox bucket into an output bucket, or decrypts it.
 *
 * @example
 * const cipher = new BucketCipher(this, "Cipher", { ageKmsKey: "create" });
 * cipher.grantUpload(producer);
 * cipher.grantRead(consumer);
 */
export class BucketCipher extends Construct {
  readonly inboxBucket: IBucket;
  readonly outputBucket: IBucket;
  /** Holds the events of uploads that are waiting. */
  readonly queue: IQueue;
  /** Holds each failure, with its cause. */
  readonly deadLetterQueue: IQueue;
  /** Holds the XOR key text, if outputs are encrypted with XOR. */
  readonly keySecret?: ISecret;
  /** The KMS key that opens the outputs, if there is one. */
  readonly ageKmsKey?: IKey;
  /** The function that takes the queue's messages, and then the one that runs the state machine's tasks. */
  readonly functions: LambdaFunction[];
  /** The roles of `functions`, and then the state machine's. */
  readonly roles: IRole[];
  readonly stateMachine: IStateMachine;
  readonly alarms: Alarm[];
  readonly logGroup: ILogGroup;

  private readonly pipeline: Pipeline;
  private readonly formerKeySecrets: readonly ISecret[];

  // The ids in this folder are a contract: a new id replaces its resource.
  constructor(scope: Construct, id: string, props: BucketCipherProps = {}) {
    super(scope, id);
    const pipeline = createPipeline(this, props);
    connectInbox(this, pipeline.inbox, pipeline.queue, pipeline.routing, props);
    const fanOut = new FanOut(this, "FanOut", pipeline, props.fanOutConcurrency ?? DEFAULT_FAN_OUT_CONCURRENCY);
    const processObject = createProcessObject(this, pipeline, fanOut, props);
    const watched = {
      processObject: processObject.function,
      task: fanOut.task.function,
      stateMachine: fanOut.stateMachine,
    };
    const monitoring = new Monitoring(this, "Monitoring", pipeline, watched, props.alarmTopic);
    createOutputs(this, pipeline, fanOut.stateMachine);
    allowWritingAcrossAccounts(this, pipeline, [processObject.role, fanOut.task.role]);
    if (pipeline.removeSource) warnIfSourcesLinger(this, pipeline.inbox);

    this.pipeline = pipeline;
    this.formerKeySecrets = props.formerKeySecrets ?? [];
    this.inboxBucket = pipeline.inbox;
    this.outputBucket = pipeline.output;
    this.queue = pipeline.queue;
    this.deadLetterQueue = pipeline.deadLetterQueue;
    this.keySecret = pipeline.cipher.keySecret;
    this.ageKmsKey = pipeline.cipher.kmsKey;
    this.functions = [processObject.function, fanOut.task.function];
    this.roles = [processObject.role, fanOut.task.role, fanOut.stateMachine.role];
    this.stateMachine = fanOut.stateMachine;
    this.alarms = monitoring.alarms;
    this.logGroup = pipeline.logGroup;
  }

  /** Lets a principal upload to the inbox, and not read from it. */
  grantUpload(grantee: IGrantable): Grant {
    const { inbox, inboxKey, routing } = this.pipeline;
    inboxKey?.grant(grantee, "kms:GenerateDataKey", "kms:Decrypt");
    const actions = ["s3:PutObject", "s3:AbortMultipartUpload"];
    const resourceArns = [inbox.arnForObjects(inboxObjects(routing))];
    return Grant.addToPrincipalOrResource({ grantee, actions, resourceArns, resource: inbox });
  }

  /** Lets a principal list and download the outputs, and use the XOR key or the KMS key that opens them. */
  grantRead(grantee: IGrantable): Grant {
    const { output, outputKey, routing } = this.pipeline;
    outputKey?.grant(grantee, "kms:Decrypt");
    this.ageKmsKey?.grant(grantee, "kms:Decrypt");
    for (const secret of [this.keySecret, ...this.formerKeySecrets]) {
      secret?.grantRead(grantee);
      // That grant changes only the KMS key's own policy, which an imported key does not have here.
      if (secret?.encryptionKey && !secret.encryptionKey.node.defaultChild) {
        secret.encryptionKey.grant(grantee, "kms:Decrypt");
      }
    }
    const actions = ["s3:GetObject", "s3:ListBucket"];
    const resourceArns = [output.bucketArn, output.arnForObjects(outputObjects(routing))];
    return Grant.addToPrincipalOrResource({ grantee, actions, resourceArns, resource: output });
  }
}

function createPipeline(scope: Construct, props: BucketCipherProps): Pipeline {
  const { prefix = "", suffix = "", outputPrefix = "", outputSuffix = "", stripPrefix, stripSuffix } = props;
  const routing = { prefix, suffix, outputPrefix, outputSuffix, stripPrefix, stripSuffix };
  validate(scope, props, routing);

  const { removalPolicy = RemovalPolicy.RETAIN, logRetention = RetentionDays.ONE_MONTH } = props;
  const bucket = (id: string, encryptionKey: IKey | undefined, own: BucketProps = {}): IBucket =>
    dataBucket(scope, id, {
      ...own,
      encryptionKey: own.encryptionKey ?? encryptionKey,
      removalPolicy: own.removalPolicy ?? removalPolicy,
    });
  // `connectInbox` sets up the inbox's events, EventBridge included.
  const inbox =
    props.inboxBucket ??
    bucket("Inbox", props.inboxEncryptionKey, { ...props.inboxBucketProps, eventBridgeEnabled: undefined });
  const output = props.outputBucket ?? bucket("Output", props.outputEncryptionKey, props.outputBucketProps);

  const secure = { enforceSSL: true, encryption: QueueEncryption.SQS_MANAGED };
  const deadLetterQueue = new Queue(scope, "DeadLetters", { ...secure, retentionPeriod: Duration.days(14) });
  const queue = new Queue(scope, "Queue", {
    ...secure,
    retentionPeriod: Duration.days(7),
    visibilityTimeout: Duration.seconds(VISIBILITY_TIMEOUT_SECONDS),
    deadLetterQueue: { queue: deadLetterQueue, maxReceiveCount: MAX_RECEIVE_COUNT },
  });
  const cipher = setUpCipher(scope, props);
  const outputKey = props.outputEncryptionKey ?? output.encryptionKey;
  return {
    inbox,
    inboxKey: props.inboxEncryptionKey ?? inbox.encryptionKey,
    output,
    outputKey,
    routing,
    removeSource: props.removeSource ?? false,
    storage: {
      OUTPUT_STORAGE_CLASS: props.outputStorageClass?.toString(),
      OUTPUT_ACL: props.outputAcl,
      OUTPUT_SSE: props.outputEncryptionHeader ? (outputKey?.keyArn ?? "AES256") : undefined,
    },
    queue,
    deadLetterQueue,
    cipher,
    logGroup: new LogGroup(scope, "Logs", { retention: logRetention, removalPolicy }),
    memorySize: props.memorySize ?? (cipher.usesOpenPgp ? DEFAULT_SERIAL_MEMORY_MIB : DEFAULT_MEMORY_MIB),
    network: { vpc: props.vpc, vpcSubnets: props.vpcSubnets, securityGroups: props.securityGroups },
    serviceName: `${Stack.of(scope).stackName}-${instanceName(scope)}`,
  };
}

function createProcessObject(
  scope: Construct,
  pipeline: Pipeline,
  fanOut: FanOut,
  props: BucketCipherProps,
): CipherFunction {
  const { queueArn } = pipeline.queue;
  const processObject = new CipherFunction(scope, "ProcessObject", pipeline, {
    bundle: "process-object",
    description: "bucket-cipher: takes uploads from the queue and writes their outputs",
    environment: {
      STATE_MACHINE_ARN: fanOut.stateMachine.stateMachineArn,
      FAN_OUT_ABOVE_BYTES: String(props.fanOutAbove?.toBytes() ?? DEFAULT_FAN_OUT_ABOVE_BYTES),
    },
  });
  fanOut.allowStarting(processObject);
  processObject.allow(
    ["sqs:ReceiveMessage", "sqs:DeleteMessage", "sqs:GetQueueAttributes", "sqs:ChangeMessageVisibility"],
    queueArn,
  );
  processObject.function.addEventSourceMapping("Uploads", {
    eventSourceArn: queueArn,
    batchSize: 10,
    reportBatchItemFailures: true,
    maxConcurrency: props.maxConcurrency ?? DEFAULT_MAX_CONCURRENCY,
  });
  return processObject;
}
