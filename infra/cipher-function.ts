import { join } from "node:path";
import { Duration } from "aws-cdk-lib";
import { PolicyStatement, Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import { Architecture, Code, Function as LambdaFunction, Runtime } from "aws-cdk-lib/aws-lambda";
import type { ILogGroup } from "aws-cdk-lib/aws-logs";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { IQueue } from "aws-cdk-lib/aws-sqs";
import { Construct } from "constructs";
import { ALLOCATOR_TUNING, type Environment, TIMEOUT_SECONDS } from "../functions/contract/environment.ts";
import type { Routing } from "../functions/contract/routing.ts";
import type { Encryption } from "./encryption.ts";
import { allowRedundantDependency } from "./lint.ts";

/** All that the two functions have in common. */
export interface Pipeline {
  readonly inbox: IBucket;
  readonly inboxKey?: IKey;
  readonly output: IBucket;
  readonly outputKey?: IKey;
  readonly routing: Routing;
  readonly removeSource: boolean;
  readonly queue: IQueue;
  readonly deadLetterQueue: IQueue;
  readonly encryption: Encryption;
  readonly logGroup: ILogGroup;
  readonly memorySize: number;
  /** Tells this construct's metrics from another's. */
  readonly serviceName: string;
}

export function inboxObjects({ prefix, suffix }: Routing): string {
  return `${prefix}*${suffix}`;
}

export function outputObjects(routing: Routing): string {
  return routing.outputPrefix + inboxObjects(routing) + routing.outputSuffix;
}

/** A function that encrypts from the inbox to the output bucket, with only the permissions that this takes. */
export class CipherFunction extends Construct {
  readonly function: LambdaFunction;
  readonly role: Role;

  constructor(scope: Construct, id: string, bundle: string, pipeline: Pipeline, environment: Environment) {
    super(scope, id);
    const { routing, encryption } = pipeline;
    const settings: Environment = {
      OUTPUT_BUCKET: pipeline.output.bucketName,
      INBOX_PREFIX: routing.prefix,
      INBOX_SUFFIX: routing.suffix,
      OUTPUT_PREFIX: routing.outputPrefix,
      OUTPUT_SUFFIX: routing.outputSuffix,
      REMOVE_SOURCE: pipeline.removeSource ? "true" : undefined,
      QUEUE_URL: pipeline.queue.queueUrl,
      DEAD_LETTER_QUEUE_URL: pipeline.deadLetterQueue.queueUrl,
      ...encryption.environment,
      ...environment,
    };
    this.role = new Role(this, "Role", { assumedBy: new ServicePrincipal("lambda.amazonaws.com") });
    this.function = new LambdaFunction(this, "Function", {
      runtime: Runtime.NODEJS_24_X,
      architecture: Architecture.ARM_64,
      // This file runs from dist/infra, beside the bundles.
      code: Code.fromAsset(join(import.meta.dirname, "..", bundle)),
      handler: "index.handler",
      timeout: Duration.seconds(TIMEOUT_SECONDS),
      memorySize: pipeline.memorySize,
      logGroup: pipeline.logGroup,
      layers: encryption.layers,
      role: this.role,
      environment: {
        ...Object.fromEntries(Object.entries(settings).filter(([, value]) => value)),
        ...ALLOCATOR_TUNING,
        POWERTOOLS_SERVICE_NAME: pipeline.serviceName,
      },
    });
    allowRedundantDependency(this.function);
    this.#allowEncrypting(pipeline);
  }

  allow(actions: string[], ...resources: string[]): void {
    this.role.addToPolicy(new PolicyStatement({ actions, resources }));
  }

  #allowEncrypting(pipeline: Pipeline): void {
    const { inbox, output, routing, removeSource } = pipeline;
    this.allow(["logs:CreateLogStream", "logs:PutLogEvents"], pipeline.logGroup.logGroupArn);
    // Without ListBucket, S3 answers 403 for a missing key, not 404.
    this.allow(["s3:ListBucket"], ...new Set([inbox.bucketArn, output.bucketArn]));
    this.allow(
      ["s3:GetObject", ...(removeSource ? ["s3:DeleteObject"] : [])],
      inbox.arnForObjects(inboxObjects(routing)),
    );
    this.allow(
      ["s3:GetObject", "s3:PutObject", "s3:AbortMultipartUpload"],
      output.arnForObjects(outputObjects(routing)),
    );
    this.allow(["sqs:SendMessage"], pipeline.deadLetterQueue.queueArn);
    pipeline.inboxKey?.grant(this.role, "kms:Decrypt");
    // Multipart uploads need Decrypt too.
    pipeline.outputKey?.grant(this.role, "kms:GenerateDataKey", "kms:Decrypt");

    const secret = pipeline.encryption.keySecret;
    if (!secret) return;
    this.allow(["secretsmanager:GetSecretValue"], secret.secretFullArn ?? `${secret.secretArn}-??????`);
    secret.encryptionKey?.grant(this.role, "kms:Decrypt");
  }
}
