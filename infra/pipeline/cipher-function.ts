import { Duration, Stack } from "aws-cdk-lib";
import { Policy, PolicyStatement, Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import { Architecture, Function as LambdaFunction, Runtime } from "aws-cdk-lib/aws-lambda";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";
import { Construct } from "constructs";
import { PROBE_NAME } from "../../lib/contract/checks.ts";
import { ALLOCATOR_TUNING, type Environment, TIMEOUT_SECONDS } from "../../lib/contract/environment.ts";
import { RECEIPT_PREFIX } from "../../lib/contract/receipt.ts";
import { bundleCode } from "../resources/assets.ts";
import { acknowledge, acknowledgeWildcards, allowRedundantDependency } from "../resources/checkers.ts";
import { viaService } from "../resources/principals.ts";
import { arnPatternOf } from "../resources/secrets.ts";
import { isDefinedInAnotherAccount } from "../route/other-account.ts";
import { usesOpenPgp } from "../route/route.ts";
import { withoutBlanks } from "../route/variables.ts";
import type { FunctionSettings } from "./environment.ts";
import { grantThrough } from "./key-grants.ts";
import { inboxArnsOf, outputsOf, unmatchedIn } from "./object-arns.ts";
import type { Pipeline } from "./pipeline.ts";
import { checkRolePolicies } from "./policy-limits.ts";

/** What Lambda needs in order to attach a function to a VPC. */
const NETWORK_ACTIONS = [
  "ec2:CreateNetworkInterface",
  "ec2:DescribeNetworkInterfaces",
  "ec2:DescribeSubnets",
  "ec2:DeleteNetworkInterface",
  "ec2:AssignPrivateIpAddresses",
  "ec2:UnassignPrivateIpAddresses",
];

const RESOURCES_PER_STATEMENT = 12;

export interface CipherFunctionProps {
  /** The function's folder in dist/. */
  readonly bundle: string;
  readonly description: string;
  readonly settings: FunctionSettings;
  /** What this function alone needs. */
  readonly environment: Environment;
  readonly reservedConcurrency?: number;
}

/** A function that reads the inbox and writes the output bucket, with only the permissions that this takes. */
export class CipherFunction extends Construct {
  readonly function: LambdaFunction;
  readonly role: Role;

  constructor(scope: Construct, id: string, pipeline: Pipeline, props: CipherFunctionProps) {
    super(scope, id);
    const { bundle, description, settings, environment } = props;
    this.role = new Role(this, "Role", { assumedBy: new ServicePrincipal("lambda.amazonaws.com") });
    this.function = new LambdaFunction(this, "Function", {
      description,
      runtime: Runtime.NODEJS_24_X,
      architecture: Architecture.ARM_64,
      code: bundleCode(bundle, pipeline.routes.some(usesOpenPgp) ? [] : ["openpgp"]),
      handler: "index.handler",
      timeout: Duration.seconds(TIMEOUT_SECONDS),
      memorySize: pipeline.memorySize,
      reservedConcurrentExecutions: props.reservedConcurrency,
      logGroup: pipeline.logGroup,
      layers: settings.layers,
      role: this.role,
      ...pipeline.network,
      environment: {
        ...withoutBlanks({ ...settings.environment, ...environment }),
        ...ALLOCATOR_TUNING,
        POWERTOOLS_SERVICE_NAME: pipeline.serviceName,
      },
    });
    allowRedundantDependency(this.function);
    acknowledge(this.function, "L1");
    this.#allowBuckets(pipeline);
    this.#allowKeys(pipeline, settings.secrets);
    if (pipeline.receiptBucket) this.#allowReceipts(pipeline.receiptBucket, pipeline.receiptKeys);
    if (pipeline.receiptIndex) this.#allowIndex(pipeline.receiptIndex);
    if (pipeline.intentBucket) this.#allowIntents(pipeline.intentBucket);
    if (pipeline.resultTopic) this.#allowTopic(pipeline.resultTopic.topicArn);
    this.allow(["logs:CreateLogStream", "logs:PutLogEvents"], pipeline.logGroup.logGroupArn);
    this.allow(["sqs:SendMessage"], pipeline.deadLetterQueue.queueArn, pipeline.queue.queueArn);
    if (pipeline.network.vpc) this.#allowNetwork();
    this.node.addValidation({ validate: () => checkRolePolicies(this.role) });
  }

  /** The CDK moves whole statements into further policies once a role's own is full, so each is kept small. */
  allow(actions: string[], ...resources: string[]): void {
    const unique = [...new Set(resources)];
    for (let start = 0; start < unique.length; start += RESOURCES_PER_STATEMENT) {
      this.role.addToPolicy(
        new PolicyStatement({ actions, resources: unique.slice(start, start + RESOURCES_PER_STATEMENT) }),
      );
    }
    acknowledgeWildcards(this.role, unique, "The names of objects and executions are not known in advance.");
  }

  #allowBuckets(pipeline: Pipeline): void {
    const { inbox, inboxKeys, routes } = pipeline;
    // Without ListBucket, S3 answers 403 for a missing object, not 404.
    this.allow(["s3:ListBucket"], inbox.bucketArn, ...routes.map(({ destination }) => destination.bucket.bucketArn));
    const removing = routes.filter(({ props }) => props.removeSource);
    const keeping = routes.filter(({ props }) => !props.removeSource);
    this.allow(["s3:GetObject"], ...inboxArnsOf(pipeline, keeping), ...unmatchedIn(pipeline));
    this.allow(["s3:GetObject", "s3:DeleteObject"], ...inboxArnsOf(pipeline, removing));
    const removingBuckets = removing.flatMap(({ destination }) => [inbox.bucketArn, destination.bucket.bucketArn]);
    this.allow(["s3:ListBucketMultipartUploads"], ...removingBuckets);
    this.allow(["s3:GetObject", "s3:PutObject", "s3:AbortMultipartUpload"], ...outputsOf(routes));
    this.allow(["s3:PutObjectAcl"], ...outputsOf(routes.filter(({ variables }) => variables.OUTPUT_ACL)));
    grantThrough("s3", inboxKeys, this.role, "kms:Decrypt");
    // Multipart uploads need kms:Decrypt too.
    const outputKeys = routes
      .flatMap((route) => route.outputKeys)
      .filter((key) => !isDefinedInAnotherAccount(this, key));
    grantThrough("s3", new Set(outputKeys), this.role, "kms:GenerateDataKey", "kms:Decrypt");
  }

  #allowKeys({ routes }: Pipeline, shared: readonly ISecret[]): void {
    for (const key of new Set(routes.map(({ keys }) => keys.kmsKey))) key?.grant(this.role, "kms:Encrypt");
    const secrets = [...routes.flatMap(({ keys }) => keys.secrets), ...shared];
    this.allow(["secretsmanager:GetSecretValue"], ...secrets.map(arnPatternOf));
    const keysByArn = new Map(secrets.flatMap(({ encryptionKey: key }) => (key ? [[key.keyArn, key] as const] : [])));
    grantThrough("secretsmanager", keysByArn.values(), this.role, "kms:Decrypt");
  }

  #allowReceipts(bucket: IBucket, keys: readonly IKey[]): void {
    const receipts = bucket.arnForObjects(`${RECEIPT_PREFIX}*`);
    this.allow(["s3:ListBucket"], bucket.bucketArn);
    this.allow(["s3:GetObject"], receipts);
    // With this header, S3 refuses a write to a name that is taken.
    const conditions = { Null: { "s3:if-none-match": "false" } };
    this.role.addToPolicy(new PolicyStatement({ actions: ["s3:PutObject"], resources: [receipts], conditions }));
    this.allow(["s3:PutObject", "s3:AbortMultipartUpload"], bucket.arnForObjects(RECEIPT_PREFIX + PROBE_NAME));
    grantThrough("s3", keys, this.role, "kms:GenerateDataKey", "kms:Decrypt");
  }

  #allowIndex(bucket: IBucket): void {
    this.allow(["s3:PutObject"], bucket.arnForObjects("*"));
    this.allow(["s3:AbortMultipartUpload"], bucket.arnForObjects(PROBE_NAME));
  }

  /** Intents are in the index's bucket, to which the role may write already. */
  #allowIntents(bucket: IBucket): void {
    this.allow(["s3:ListBucket"], bucket.bucketArn);
    this.allow(["s3:GetObject"], bucket.arnForObjects("_intents/*"));
  }

  /** An imported topic does not say which KMS key it has, so any key is allowed, for this topic's messages alone. */
  #allowTopic(topicArn: string): void {
    this.allow(["sns:Publish"], topicArn);
    const resources = [`arn:${Stack.of(this).partition}:kms:*:*:key/*`];
    const conditions = { StringEquals: { "kms:EncryptionContext:aws:sns:topicArn": topicArn }, ...viaService("sns") };
    this.role.addToPolicy(
      new PolicyStatement({ actions: ["kms:GenerateDataKey", "kms:Decrypt"], resources, conditions }),
    );
    acknowledgeWildcards(this.role, resources, "The condition limits this to the key of one topic.");
  }

  /** As a child of the role, this policy is in place before the function is made. */
  #allowNetwork(): void {
    const statements = [new PolicyStatement({ actions: NETWORK_ACTIONS, resources: ["*"] })];
    const policy = new Policy(this.role, "Network", { statements });
    this.role.attachInlinePolicy(policy);
    acknowledgeWildcards(policy, ["*"], "Lambda requires this in order to manage a function's network interfaces.");
  }
}
