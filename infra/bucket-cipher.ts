import { CfnOutput, Duration, RemovalPolicy, Stack } from "aws-cdk-lib";
import { Grant, type IGrantable } from "aws-cdk-lib/aws-iam";
import { LogGroup, RetentionDays } from "aws-cdk-lib/aws-logs";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";
import { type IQueue, Queue, QueueEncryption } from "aws-cdk-lib/aws-sqs";
import { Construct } from "constructs";
import {
  DEFAULT_FAN_OUT_ABOVE_BYTES,
  DEFAULT_MEMORY_MIB,
  MAX_RECEIVE_COUNT,
  VISIBILITY_TIMEOUT_SECONDS,
} from "../functions/contract/environment.ts";
import type { Outputs } from "../functions/contract/outputs.ts";
import { DEFAULT_FAN_OUT_CONCURRENCY } from "../functions/fan-out/definition.ts";
import { dataBucket, notifyFromExistingBucket, notifyFromNewBucket } from "./buckets.ts";
import { CipherFunction, inboxObjects, outputObjects, type Pipeline } from "./cipher-function.ts";
import { createEncryption } from "./encryption.ts";
import { FanOut } from "./fan-out.ts";
import { Monitoring } from "./monitoring.ts";
import type { BucketCipherProps } from "./props.ts";
import { validate } from "./validation.ts";

const DEFAULT_MAX_CONCURRENCY = 100;

/**
 * Encrypts every object uploaded to an inbox bucket into an output bucket.
 *
 * @example
 * const cipher = new BucketCipher(this, "Cipher", { ageRecipients: ["age1…"] });
 * cipher.grantUpload(producer);
 * cipher.grantRead(consumer);
 */
export class BucketCipher extends Construct {
  readonly inboxBucket: IBucket;
  readonly outputBucket: IBucket;
  /** Holds each failure, with its cause. */
  readonly deadLetterQueue: IQueue;
  /** Holds the XOR key text. With age there is none. */
  readonly keySecret?: ISecret;

  private readonly pipeline: Pipeline;

  // The ids below are a contract: a new id replaces its resource.
  constructor(scope: Construct, id: string, props: BucketCipherProps = {}) {
    super(scope, id);
    const { prefix = "", suffix = "", outputPrefix = "", outputSuffix = "" } = props;
    const routing = { prefix, suffix, outputPrefix, outputSuffix };
    validate(this, props, routing);

    const { removalPolicy = RemovalPolicy.RETAIN, logRetention = RetentionDays.ONE_MONTH } = props;
    this.inboxBucket = props.inboxBucket ?? dataBucket(this, "Inbox", removalPolicy, props.inboxEncryptionKey);
    this.outputBucket = props.outputBucket ?? dataBucket(this, "Output", removalPolicy, props.outputEncryptionKey);
    const secure = { enforceSSL: true, encryption: QueueEncryption.SQS_MANAGED };
    this.deadLetterQueue = new Queue(this, "DeadLetters", { ...secure, retentionPeriod: Duration.days(14) });
    const queue = new Queue(this, "Queue", {
      ...secure,
      retentionPeriod: Duration.days(7),
      visibilityTimeout: Duration.seconds(VISIBILITY_TIMEOUT_SECONDS),
      deadLetterQueue: { queue: this.deadLetterQueue, maxReceiveCount: MAX_RECEIVE_COUNT },
    });
    if (props.inboxBucket) notifyFromExistingBucket(this, this.inboxBucket, queue, routing);
    else notifyFromNewBucket(this.inboxBucket, queue, routing);

    this.pipeline = {
      inbox: this.inboxBucket,
      inboxKey: props.inboxEncryptionKey ?? this.inboxBucket.encryptionKey,
      output: this.outputBucket,
      outputKey: props.outputEncryptionKey ?? this.outputBucket.encryptionKey,
      routing,
      removeSource: props.removeSource ?? false,
      queue,
      deadLetterQueue: this.deadLetterQueue,
      encryption: createEncryption(this, props),
      logGroup: new LogGroup(this, "Logs", { retention: logRetention, removalPolicy }),
      memorySize: props.memorySize ?? DEFAULT_MEMORY_MIB,
      serviceName: `${Stack.of(this).stackName}-${instanceName(this)}`,
    };
    this.keySecret = this.pipeline.encryption.keySecret;

    const fanOut = new FanOut(this, "FanOut", this.pipeline, props.fanOutConcurrency ?? DEFAULT_FAN_OUT_CONCURRENCY);
    createProcessObject(this, this.pipeline, fanOut, props);
    new Monitoring(this, "Monitoring", this.pipeline, fanOut.stateMachine, props.alarmTopic);
    createOutputs(this, this.pipeline, fanOut);
  }

  /** Lets a principal upload to the inbox, and not read from it. */
  grantUpload(grantee: IGrantable): Grant {
    const { inbox, inboxKey, routing } = this.pipeline;
    inboxKey?.grant(grantee, "kms:GenerateDataKey", "kms:Decrypt");
    const actions = ["s3:PutObject", "s3:AbortMultipartUpload"];
    const resourceArns = [inbox.arnForObjects(inboxObjects(routing))];
    return Grant.addToPrincipalOrResource({ grantee, actions, resourceArns, resource: inbox });
  }

  /** Lets a principal list and download the outputs and, under XOR, read the key that opens them. */
  grantRead(grantee: IGrantable): Grant {
    const { output, outputKey, routing } = this.pipeline;
    outputKey?.grant(grantee, "kms:Decrypt");
    this.keySecret?.grantRead(grantee);
    const actions = ["s3:GetObject", "s3:ListBucket"];
    const resourceArns = [output.bucketArn, output.arnForObjects(outputObjects(routing))];
    return Grant.addToPrincipalOrResource({ grantee, actions, resourceArns, resource: output });
  }
}

function createProcessObject(scope: Construct, pipeline: Pipeline, fanOut: FanOut, props: BucketCipherProps): void {
  const { queueArn } = pipeline.queue;
  const processObject = new CipherFunction(scope, "ProcessObject", "process-object", pipeline, {
    STATE_MACHINE_ARN: fanOut.stateMachine.stateMachineArn,
    FAN_OUT_ABOVE_BYTES: String(props.fanOutAbove?.toBytes() ?? DEFAULT_FAN_OUT_ABOVE_BYTES),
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
}

function createOutputs(scope: Construct, pipeline: Pipeline, fanOut: FanOut): void {
  const outputs: Outputs = {
    InboxBucket: pipeline.inbox.bucketName,
    OutputBucket: pipeline.output.bucketName,
    QueueUrl: pipeline.queue.queueUrl,
    DeadLetterQueueUrl: pipeline.deadLetterQueue.queueUrl,
    StateMachineArn: fanOut.stateMachine.stateMachineArn,
    KeySecretArn: pipeline.encryption.environment.XOR_KEY_SECRET_ID,
    Routing: Object.values(pipeline.routing).some(Boolean) ? Stack.of(scope).toJsonString(pipeline.routing) : undefined,
  };
  for (const [name, value] of Object.entries(outputs)) {
    if (value) new CfnOutput(scope, name, { value }).overrideLogicalId(instanceName(scope) + name);
  }
}

/** The construct's path within its stack, in letters and digits. */
function instanceName(construct: Construct): string {
  return construct.node.path.slice(Stack.of(construct).node.path.length).replace(/[^A-Za-z0-9]/g, "");
}
