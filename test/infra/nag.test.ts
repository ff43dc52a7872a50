import { App, RemovalPolicy, Stack } from "aws-cdk-lib";
import { Vpc } from "aws-cdk-lib/aws-ec2";
import { PolicyStatement } from "aws-cdk-lib/aws-iam";
import { Bucket } from "aws-cdk-lib/aws-s3";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { AwsSolutionsChecks } from "cdk-nag";
import { expect, test } from "vitest";
import { BucketCipher } from "../../dist/infra/index.cjs";
import { keyPath } from "../support/pgp.ts";
import { synth } from "../support/synth.ts";

const findings = (app) =>
  new AwsSolutionsChecks(app)
    .validateScope(app)
    .violations.flatMap(({ ruleName, violatingResources }) =>
      violatingResources.map(({ constructPath }) => `${ruleName} ${constructPath}`),
    );

test.for([
  ["no props", {}],
  [
    "KMS and removal",
    { ageKmsKey: "create", removeSource: true, removalPolicy: RemovalPolicy.DESTROY, trigger: "eventbridge" },
  ],
  [
    "an existing inbox and an odd prefix",
    (stack) => ({ inboxBucket: Bucket.fromBucketName(stack, "In", "mine"), prefix: "Scans (new/" }),
  ],
  [
    "many routes and receipts",
    {
      receipts: true,
      routes: Object.fromEntries(
        Array.from({ length: 60 }, (_, n) => [`r${n}`, { prefix: `${n}/`, removeSource: n < 3 }]),
      ),
    },
  ],
  [
    "OpenPGP in a VPC",
    (stack) => ({
      pgpRecipients: [keyPath("curve")],
      pgpSigningKey: Secret.fromSecretNameV2(stack, "Signing", "signing"),
      vpc: Vpc.fromVpcAttributes(stack, "Vpc", {
        vpcId: "vpc-1",
        availabilityZones: ["a"],
        privateSubnetIds: ["subnet-1"],
      }),
    }),
  ],
])("cdk-nag finds nothing with %s", ([, props]) => expect(findings(synth(props).app)).toEqual([]));

test("the user's own findings still show, even on our roles", () => {
  const app = new App();
  const inboxBucket = new Bucket(new Stack(app, "Owner"), "Mine", { enforceSSL: true });
  const cipher = new BucketCipher(new Stack(app, "User"), "Cipher", { inboxBucket });
  cipher.functions[0].addToRolePolicy(new PolicyStatement({ actions: ["sns:Publish"], resources: ["*"] }));
  app.synth();
  expect(findings(app).sort()).toEqual([
    "AwsSolutions-IAM5[Resource::*] User/Cipher/ProcessObject/Role/DefaultPolicy/Resource",
    "AwsSolutions-S1 Owner/Mine/Resource",
  ]);
});
