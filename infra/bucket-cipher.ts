import { Tokenization } from "aws-cdk-lib";
import type { Alarm } from "aws-cdk-lib/aws-cloudwatch";
import type { Grant, IGrantable, IRole } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { Function as LambdaFunction } from "aws-cdk-lib/aws-lambda";
import type { ILogGroup } from "aws-cdk-lib/aws-logs";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";
import type { IQueue } from "aws-cdk-lib/aws-sqs";
import type { IStateMachine } from "aws-cdk-lib/aws-stepfunctions";
import { Construct } from "constructs";
import { DEFAULT_FAN_OUT_ABOVE_BYTES } from "../lib/contract/environment.ts";
import { nameOfRoute } from "../lib/contract/routing.ts";
import { CipherFunction } from "./pipeline/cipher-function.ts";
import { type FunctionSettings, settingsOf } from "./pipeline/environment.ts";
import { FanOut } from "./pipeline/fan-out.ts";
import { Grants } from "./pipeline/grants.ts";
import { Monitoring } from "./pipeline/monitoring.ts";
import { createPipeline, type Pipeline } from "./pipeline/pipeline.ts";
import { checkBucketPolicy } from "./pipeline/policy-limits.ts";
import { createOutputs } from "./pipeline/stack-outputs.ts";
import { connectInbox } from "./pipeline/triggers.ts";
import { setUpVersions } from "./pipeline/versions.ts";
import type { BucketCipherProps } from "./props.ts";
import type { RouteAccess } from "./route/access.ts";
import { allowWritingAcrossAccounts } from "./route/other-account.ts";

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
  /** The default output bucket. A route may have another. */
  readonly outputBucket: IBucket;
  /** Holds a receipt for each upload, if receipts are on. */
  readonly receiptBucket?: IBucket;
  /** Holds the events of uploads that are waiting. */
  readonly queue: IQueue;
  /** Holds each failure, with its cause. */
  readonly deadLetterQueue: IQueue;
  /** Holds the XOR key text, if there is one route and it encrypts with XOR. */
  readonly keySecret?: ISecret;
  /** The KMS key that opens the outputs, if there is one route and it has one. */
  readonly ageKmsKey?: IKey;
  /** The function that takes the queue's messages, and then the one that runs the state machine's tasks. */
  readonly functions: LambdaFunction[];
  /** The roles of `functions`, and then the state machine's. */
  readonly roles: IRole[];
  readonly stateMachine: IStateMachine;
  readonly alarms: Alarm[];
  readonly logGroup: ILogGroup;

  private readonly pipeline: Pipeline;
  private readonly grants: Grants;

  // The ids in this folder are a contract: a new id replaces its resource.
  constructor(scope: Construct, id: string, props: BucketCipherProps = {}) {
    super(scope, id);
    const pipeline = createPipeline(this, props);
    connectInbox(this, pipeline, props);
    setUpVersions(this, pipeline);
    const settings = settingsOf(this, pipeline);
    const fanOut = new FanOut(this, "FanOut", pipeline, settings, props);
    const processObject = createProcessObject(this, pipeline, settings, fanOut, props);
    const workers = {
      processObject: processObject.function,
      task: fanOut.task.function,
      stateMachine: fanOut.stateMachine,
    };
    const monitoring = new Monitoring(this, "Monitoring", pipeline, workers, props);
    createOutputs(this, pipeline, workers, props);
    for (const route of pipeline.routes) {
      allowWritingAcrossAccounts(this, route, [processObject.role, fanOut.task.role]);
    }

    const buckets = [pipeline.inbox, ...pipeline.routes.map(({ destination }) => destination.bucket)];
    this.node.addValidation({ validate: () => [...new Set(buckets)].flatMap(checkBucketPolicy) });

    const only = pipeline.routes.length === 1 ? pipeline.routes[0] : undefined;
    this.pipeline = pipeline;
    this.grants = new Grants(this, pipeline, [processObject.role, fanOut.task.role]);
    this.inboxBucket = pipeline.inbox;
    this.outputBucket = pipeline.output;
    this.receiptBucket = pipeline.receiptBucket;
    this.queue = pipeline.queue;
    this.deadLetterQueue = pipeline.deadLetterQueue;
    this.keySecret = only?.keys.keySecret;
    this.ageKmsKey = only?.keys.kmsKey;
    this.functions = [processObject.function, fanOut.task.function];
    this.roles = [processObject.role, fanOut.task.role, fanOut.stateMachine.role];
    this.stateMachine = fanOut.stateMachine;
    this.alarms = monitoring.alarms;
    this.logGroup = pipeline.logGroup;
  }

  /** Lets a principal upload to the inbox, and not read from it. */
  grantUpload(grantee: IGrantable): Grant {
    return this.grants.upload(grantee);
  }

  /** Lets a principal list and download the outputs, and use the XOR key or the KMS key that opens them. */
  grantRead(grantee: IGrantable): Grant {
    return this.grants.read(grantee);
  }

  /** Gives a principal all that `bucket-cipher/client` needs. It can then read the uploads and the receipts too. */
  grantClient(grantee: IGrantable): Grant {
    return this.grants.client(grantee);
  }

  /** One of `routes`. Without that prop, the only route is called `default`. */
  route(name: string): RouteAccess {
    const names = this.pipeline.routes.map(nameOfRoute);
    const route = this.pipeline.routes[names.indexOf(name)];
    if (!route) throw new Error(`there is no route "${name}"; the routes are ${names.join(", ")}`);
    return {
      outputBucket: route.destination.bucket,
      keySecret: route.keys.keySecret,
      ageKmsKey: route.keys.kmsKey,
      grantUpload: (grantee) => this.grants.upload(grantee, route),
      grantRead: (grantee) => this.grants.read(grantee, route),
      grantClient: (grantee) => this.grants.client(grantee, route),
    };
  }
}

function createProcessObject(
  scope: Construct,
  pipeline: Pipeline,
  settings: FunctionSettings,
  fanOut: FanOut,
  props: BucketCipherProps,
): CipherFunction {
  const { queueArn } = pipeline.queue;
  const processObject = new CipherFunction(scope, "ProcessObject", pipeline, {
    bundle: "process-object",
    description: "bucket-cipher: takes uploads from the queue and writes their outputs",
    settings,
    environment: {
      STATE_MACHINE_ARN: fanOut.stateMachine.stateMachineArn,
      FAN_OUT_ABOVE_BYTES: Tokenization.stringifyNumber(props.fanOutAbove?.toBytes() ?? DEFAULT_FAN_OUT_ABOVE_BYTES),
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
