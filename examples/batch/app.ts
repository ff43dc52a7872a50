/** Runs the shards of `rekey` and `verify` as AWS Batch array jobs on Fargate. cdk.json names the deployed stack's resources. */
import { join } from "node:path";
import { App, CfnOutput, IgnoreMode, Size, Stack } from "aws-cdk-lib";
import * as batch from "aws-cdk-lib/aws-batch";
import { GatewayVpcEndpointAwsService, SubnetType, Vpc } from "aws-cdk-lib/aws-ec2";
import { Platform } from "aws-cdk-lib/aws-ecr-assets";
import { ContainerImage } from "aws-cdk-lib/aws-ecs";
import { PolicyStatement, Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";

const stack = new Stack(new App(), "BucketCipherBatchExample");
const setting = (name: string): string => String(stack.node.getContext(name));
const list = (name: string): string[] => [stack.node.getContext(name)].flat();
const buckets = (name: string): string[] =>
  list(name).flatMap((bucket) => [`arn:${stack.partition}:s3:::${bucket}`, `arn:${stack.partition}:s3:::${bucket}/*`]);

// The rows of docs/reference/permissions.md.
const READ = ["s3:GetObject", "s3:ListBucket"];
const WRITE = [
  "s3:PutObject",
  "s3:PutObjectAcl",
  "s3:AbortMultipartUpload",
  "s3:GetObjectTagging",
  "s3:PutObjectTagging",
];
const stackArn = stack.formatArn({
  service: "cloudformation",
  resource: "stack",
  resourceName: `${setting("cipherStack")}/*`,
});
const verifying: [actions: string[], resources: string[]][] = [
  [["cloudformation:DescribeStacks"], [stackArn]],
  [READ, ["inboxBucket", "outputBuckets", "receiptAndIndexBuckets"].flatMap(buckets)],
  [["s3:GetObject"], buckets("assetBucket")],
  [["secretsmanager:GetSecretValue"], list("secrets")],
  [["kms:Decrypt"], list("kmsKeys")],
];
const rekeying: typeof verifying = [
  ...verifying,
  [WRITE, buckets("outputBuckets")],
  [["s3:PutObject"], buckets("receiptAndIndexBuckets")],
  [["kms:Encrypt", "kms:GenerateDataKey"], list("kmsKeys")],
  [["sns:Publish"], list("resultTopics")],
];

// A NAT gateway would charge for every byte. The jobs take no inbound traffic.
const vpc = new Vpc(stack, "Vpc", {
  natGateways: 0,
  subnetConfiguration: [{ name: "Jobs", subnetType: SubnetType.PUBLIC }],
  gatewayEndpoints: { S3: { service: GatewayVpcEndpointAwsService.S3 } },
});
const shards = Number(setting("shards"));
const computeEnvironment = new batch.FargateComputeEnvironment(stack, "Fargate", { vpc, maxvCpus: 2 * shards });
const queue = new batch.JobQueue(stack, "Queue", { computeEnvironments: [{ computeEnvironment, order: 1 }] });

// Only the built command goes to Docker, so no key file that lies in the project can get into the image.
const image = ContainerImage.fromAsset(join(import.meta.dirname, "../.."), {
  file: "examples/batch/Dockerfile",
  exclude: ["*", "!dist/cli", "!dist/openpgp", "!examples/batch/Dockerfile"],
  ignoreMode: IgnoreMode.DOCKER,
  platform: Platform.LINUX_AMD64,
});

// The template holds the secret's ARN. Fargate puts its value in the job's environment, and it is piped from there.
const keyArn = stack.node.tryGetContext("privateKeySecret");
const key = keyArn && batch.Secret.fromSecretsManager(Secret.fromSecretCompleteArn(stack, "PrivateKey", keyArn));

for (const [command, permissions] of Object.entries({ rekey: rekeying, verify: verifying })) {
  const jobRole = new Role(stack, `${command}Role`, { assumedBy: new ServicePrincipal("ecs-tasks.amazonaws.com") });
  for (const [actions, resources] of permissions) {
    if (resources.length > 0) jobRole.addToPolicy(new PolicyStatement({ actions, resources }));
  }
  // Batch counts from 0. Any further words, such as --route NAME, come from the variable ARGUMENTS.
  const line = `bucket-cipher ${command} --shard $((AWS_BATCH_JOB_ARRAY_INDEX + 1))/${shards} $ARGUMENTS`;
  const container = new batch.EcsFargateContainerDefinition(stack, `${command}Container`, {
    image,
    cpu: 2,
    memory: Size.gibibytes(4),
    assignPublicIp: true,
    jobRole,
    command: ["sh", "-c", key ? `printenv PRIVATE_KEY | ${line} -i -` : line],
    environment: { BUCKET_CIPHER_STACK: setting("cipherStack"), AWS_REGION: stack.region },
    secrets: key ? { PRIVATE_KEY: key } : undefined,
  });
  const job = new batch.EcsJobDefinition(stack, `${command}Job`, { container, retryAttempts: 3 });
  new CfnOutput(stack, `${command}Command`, {
    value: `aws batch submit-job --job-name ${command} --job-queue ${queue.jobQueueArn} --job-definition ${job.jobDefinitionArn} --array-properties size=${shards}`,
  });
}
