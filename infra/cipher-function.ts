import { Duration } from "aws-cdk-lib";
import { Policy, PolicyStatement, Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { Architecture, Function as LambdaFunction, Runtime } from "aws-cdk-lib/aws-lambda";
import { Construct } from "constructs";
import { ALLOCATOR_TUNING, type Environment, TIMEOUT_SECONDS } from "../functions/contract/environment.ts";
import { bundleCode } from "./assets.ts";
import { acknowledge, acknowledgeWildcards, allowRedundantDependency } from "./checkers.ts";
import { inboxObjects, outputObjects, type Pipeline } from "./pipeline.ts";

/** What Lambda needs in order to attach a function to a VPC. */
const NETWORK_ACTIONS = [
  "ec2:CreateNetworkInterface",
  "ec2:DescribeNetworkInterfaces",
  "ec2:DescribeSubnets",
  "ec2:DeleteNetworkInterface",
  "ec2:AssignPrivateIpAddresses",
  "ec2:UnassignPrivateIpAddresses",
];

export interface CipherFunctionProps {
  /** Its folder in dist/. */
  readonly bundle: string;
  readonly description: string;
  readonly environment: Environment;
}

/** A function that reads the inbox and writes the output bucket, with only the permissions that this takes. */
export class CipherFunction extends Construct {
  readonly function: LambdaFunction;
  readonly role: Role;

  constructor(scope: Construct, id: string, pipeline: Pipeline, props: CipherFunctionProps) {
    super(scope, id);
    const { bundle, description, environment } = props;
    const settings = { ...environmentOf(pipeline), ...environment };
    this.role = new Role(this, "Role", { assumedBy: new ServicePrincipal("lambda.amazonaws.com") });
    this.function = new LambdaFunction(this, "Function", {
      description,
      runtime: Runtime.NODEJS_24_X,
      architecture: Architecture.ARM_64,
      code: bundleCode(bundle, pipeline.cipher.usesOpenPgp ? [] : ["openpgp"]),
      handler: "index.handler",
      timeout: Duration.seconds(TIMEOUT_SECONDS),
      memorySize: pipeline.memorySize,
      logGroup: pipeline.logGroup,
      layers: pipeline.cipher.layers,
      role: this.role,
      ...pipeline.network,
      environment: {
        ...Object.fromEntries(Object.entries(settings).filter(([, value]) => value)),
        ...ALLOCATOR_TUNING,
        POWERTOOLS_SERVICE_NAME: pipeline.serviceName,
      },
    });
    allowRedundantDependency(this.function);
    acknowledge(this.function, "L1");
    this.#allowBuckets(pipeline);
    this.#allowKeys(pipeline);
    this.allow(["logs:CreateLogStream", "logs:PutLogEvents"], pipeline.logGroup.logGroupArn);
    this.allow(["sqs:SendMessage"], pipeline.deadLetterQueue.queueArn, pipeline.queue.queueArn);
    if (pipeline.network.vpc) this.#allowNetwork();
  }

  allow(actions: string[], ...resources: string[]): void {
    this.role.addToPolicy(new PolicyStatement({ actions, resources }));
    acknowledgeWildcards(this.role, resources, "The names of objects and executions are not known in advance.");
  }

  #allowBuckets({ inbox, inboxKey, output, outputKey, routing, removeSource, storage }: Pipeline): void {
    // Without ListBucket, S3 answers 403 for a missing object, not 404.
    this.allow(["s3:ListBucket"], ...new Set([inbox.bucketArn, output.bucketArn]));
    const sources = inbox.arnForObjects(inboxObjects(routing));
    const outputs = output.arnForObjects(outputObjects(routing));
    this.allow(["s3:GetObject", ...(removeSource ? ["s3:DeleteObject"] : [])], sources);
    if (removeSource) this.allow(["s3:ListBucketMultipartUploads"], inbox.bucketArn);
    this.allow(["s3:GetObject", "s3:PutObject", "s3:AbortMultipartUpload"], outputs);
    if (storage.OUTPUT_ACL) this.allow(["s3:PutObjectAcl"], outputs);
    inboxKey?.grant(this.role, "kms:Decrypt");
    // Multipart uploads need Decrypt too.
    outputKey?.grant(this.role, "kms:GenerateDataKey", "kms:Decrypt");
  }

  #allowKeys({ cipher }: Pipeline): void {
    cipher.kmsKey?.grant(this.role, "kms:Encrypt");
    for (const secret of cipher.secrets) {
      this.allow(["secretsmanager:GetSecretValue"], secret.secretFullArn ?? `${secret.secretArn}-??????`);
      secret.encryptionKey?.grant(this.role, "kms:Decrypt");
    }
  }

  /** As a child of the role, this policy is in place before the function is made. */
  #allowNetwork(): void {
    const statements = [new PolicyStatement({ actions: NETWORK_ACTIONS, resources: ["*"] })];
    const policy = new Policy(this.role, "Network", { roles: [this.role], statements });
    acknowledgeWildcards(policy, ["*"], "Lambda requires this in order to manage a function's network interfaces.");
  }
}

function environmentOf({ output, routing, cipher, queue, deadLetterQueue, ...pipeline }: Pipeline): Environment {
  const flag = (isOn: boolean | undefined): string | undefined => (isOn ? "true" : undefined);
  return {
    OUTPUT_BUCKET: output.bucketName,
    INBOX_PREFIX: routing.prefix,
    INBOX_SUFFIX: routing.suffix,
    OUTPUT_PREFIX: routing.outputPrefix,
    OUTPUT_SUFFIX: routing.outputSuffix,
    STRIP_PREFIX: flag(routing.stripPrefix),
    STRIP_SUFFIX: flag(routing.stripSuffix),
    REMOVE_SOURCE: flag(pipeline.removeSource),
    ...pipeline.storage,
    QUEUE_URL: queue.queueUrl,
    DEAD_LETTER_QUEUE_URL: deadLetterQueue.queueUrl,
    ...cipher.environment,
  };
}
