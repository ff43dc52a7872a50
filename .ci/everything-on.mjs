// Synthesizes a stack that uses every prop, for cfn-lint and the CDK's own validator. Takes the folder to write to.
import { App, Duration, Size, Stack } from "aws-cdk-lib";
import { SecurityGroup, SubnetType, Vpc } from "aws-cdk-lib/aws-ec2";
import { Key } from "aws-cdk-lib/aws-kms";
import { RetentionDays } from "aws-cdk-lib/aws-logs";
import { Bucket, HttpMethods } from "aws-cdk-lib/aws-s3";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { Topic } from "aws-cdk-lib/aws-sns";
import { BucketCipher } from "../dist/infra/index.cjs";
import { RECIPIENT } from "../test/support/test-keys.ts";

const context = {
  "@aws-cdk/core:validateAgainstDefaultRules": true,
  // As `cdk init` sets it. Without it, the CDK permits access logs with a legacy ACL.
  "@aws-cdk/aws-s3:serverAccessLogsUseBucketPolicy": true,
};
const app = new App({ outdir: process.argv[2], context });
const stack = new Stack(app, "Everything");
const vpc = new Vpc(stack, "Vpc");
const key = new Key(stack, "Key");
const secret = new Secret(stack, "Secret", { encryptionKey: key });
const partnerKeys = [`${import.meta.dirname}/../test/keys/partner.asc`];

new BucketCipher(stack, "Kms", {
  ageKmsKey: "create",
  ageRecipients: [RECIPIENT],
  formerKeySecrets: [secret],
  trigger: "eventbridge",
  inboxBucketProps: {
    versioned: true,
    lifecycleRules: [{ noncurrentVersionExpiration: Duration.days(1) }],
    cors: [{ allowedMethods: [HttpMethods.PUT], allowedOrigins: ["https://example.com"] }],
  },
  outputBucketProps: { bucketName: "everything-output", serverAccessLogsPrefix: "logs/" },
  inboxEncryptionKey: key,
  outputStorageClass: "GLACIER_IR",
  removeSource: true,
  vpc,
  vpcSubnets: { subnetType: SubnetType.PRIVATE_WITH_EGRESS },
  securityGroups: [new SecurityGroup(stack, "Group", { vpc })],
  memorySize: 1024,
  maxConcurrency: 10,
  fanOutAbove: Size.gibibytes(2),
  fanOutConcurrency: 10,
  alarmTopic: new Topic(stack, "Alarms"),
  logRetention: RetentionDays.ONE_WEEK,
});
new BucketCipher(stack, "Send", {
  pgpRecipients: partnerKeys,
  pgpSigningKey: secret,
  pgpArmor: true,
  pgpAllowLegacy: true,
  outputBucket: Bucket.fromBucketAttributes(stack, "Theirs", { bucketName: "theirs", account: "222222222222" }),
  outputEncryptionKey: key,
  outputEncryptionHeader: true,
  outputAcl: "bucket-owner-full-control",
  outputPrefix: "out/",
  outputSuffix: ".asc",
  trigger: "none",
});
new BucketCipher(stack, "Receive", {
  decryptWith: secret,
  pgpSigners: partnerKeys,
  inboxBucket: Bucket.fromBucketName(stack, "Shared", "shared"),
  prefix: "in/",
  suffix: ".gpg",
  stripPrefix: true,
  stripSuffix: true,
});
const routed = new Stack(app, "Routes");
new BucketCipher(routed, "Exchange", {
  receipts: true,
  receiptEncryptionKey: new Key(routed, "ReceiptKey"),
  resultTopic: new Topic(routed, "Results"),
  trigger: "eventbridge-rule",
  dashboard: false,
  routes: {
    bank: {
      prefix: "bank/",
      suffixes: [".pgp", ".gpg"],
      ignoreSuffixes: [".filepart"],
      ignoreNames: [".*"],
      pgpLineEnds: "lf",
      deliverOnce: true,
      stripSuffix: true,
      decryptWith: new Secret(routed, "Secret"),
      pgpSigners: partnerKeys,
      ageKmsKey: "create",
      keepVersions: Duration.days(400),
      expectEvery: Duration.hours(74),
    },
    insurer: { prefix: "insurer/", pgpRecipients: partnerKeys, outputBucketProps: { versioned: true } },
    // So many generated secrets that their ARNs no longer fit in the environment.
    ...Object.fromEntries(Array.from({ length: 20 }, (_, n) => [`xor-${n}`, { prefix: `${n}/` }])),
  },
});
app.synth();
