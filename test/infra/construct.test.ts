import { readFileSync } from "node:fs";
import { join } from "node:path";
import { generateHybridIdentity, identityToRecipient } from "age-encryption";
import { RemovalPolicy } from "aws-cdk-lib";
import { Match } from "aws-cdk-lib/assertions";
import { AccountRootPrincipal, Role } from "aws-cdk-lib/aws-iam";
import { Key } from "aws-cdk-lib/aws-kms";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { Topic } from "aws-cdk-lib/aws-sns";
import recommendedFlags from "aws-cdk-lib/recommended-feature-flags.json" with { type: "json" };
import { describe, expect, test } from "vitest";
import * as published from "../../dist/infra/index.cjs";
import { RECIPIENT } from "../support/data.ts";
import { synth } from "../support/synth.ts";
import { actionsOn, all, environment, resource, warnings } from "../support/template.ts";

const { BucketCipher } = published;

describe("with no props", () => {
  const { stack, template: render } = synth();
  const template = render();

  test("the ids of what holds data, and the key's recipe, never change", () => {
    const ids = ["AWS::S3::Bucket", "AWS::SQS::Queue"].flatMap((type) => Object.keys(template.findResources(type)));
    expect(ids).toMatchInlineSnapshot(`
      [
        "CipherInbox4B3B4F76",
        "CipherOutput9E940CEA",
        "CipherFanOutWorkBucketF96C8975",
        "CipherDeadLetters901A24DE",
        "CipherQueue3CC7A1A9",
      ]
    `);
    expect(template.findResources("AWS::SecretsManager::Secret")).toMatchInlineSnapshot(`
      {
        "CipherKeyC7D73280": {
          "DeletionPolicy": "Retain",
          "Properties": {
            "Description": "bucket-cipher XOR key text. The outputs cannot be read without it.",
            "GenerateSecretString": {
              "ExcludeCharacters": "ghijklmnopqrstuvwxyz",
              "ExcludePunctuation": true,
              "ExcludeUppercase": true,
              "PasswordLength": 64,
              "RequireEachIncludedType": false,
            },
          },
          "Type": "AWS::SecretsManager::Secret",
          "UpdateReplacePolicy": "Retain",
        },
      }
    `);
    expect(Object.keys(template.toJSON().Outputs)).toMatchInlineSnapshot(`
      [
        "CipherInboxBucket",
        "CipherOutputBucket",
        "CipherQueueUrl",
        "CipherDeadLetterQueueUrl",
        "CipherStateMachineArn",
        "CipherWiring",
        "CipherKeySecretArn",
      ]
    `);
  });

  test("buckets are private and TLS only, and the data buckets are retained and shed stranded parts", () => {
    const block = {
      BlockPublicAcls: true,
      BlockPublicPolicy: true,
      IgnorePublicAcls: true,
      RestrictPublicBuckets: true,
    };
    template.resourcePropertiesCountIs("AWS::S3::Bucket", { PublicAccessBlockConfiguration: block }, 3);
    const tlsOnly = Match.objectLike({ Effect: "Deny", Condition: { Bool: { "aws:SecureTransport": "false" } } });
    template.resourcePropertiesCountIs(
      "AWS::S3::BucketPolicy",
      { PolicyDocument: { Statement: Match.arrayWith([tlsOnly]) } },
      3,
    );
    for (const id of ["CipherInbox", "CipherOutput"]) {
      expect(resource(template, id)).toMatchObject({
        DeletionPolicy: "Retain",
        Properties: {
          LifecycleConfiguration: { Rules: [{ AbortIncompleteMultipartUpload: { DaysAfterInitiation: 3 } }] },
        },
      });
    }
  });

  test("job files expire, and only the workers can read them", () => {
    expect(resource(template, "CipherFanOutWorkBucket").Properties.LifecycleConfiguration.Rules).toMatchObject([
      { ExpirationInDays: 3 },
    ]);
    expect(resource(template, "CipherFanOutWorkBucketPolicy").Properties.PolicyDocument.Statement.at(-1)).toMatchObject(
      {
        Effect: "Deny",
        Condition: {
          ArnNotEquals: {
            "aws:PrincipalArn": { "Fn::GetAtt": [expect.stringMatching(/^CipherFanOutTaskRole/), "Arn"] },
          },
        },
      },
    );
  });

  test("every new object reaches the function, and failures reach the dead-letter queue", () => {
    expect(resource(template, "CipherInbox")).toMatchObject({
      DependsOn: [expect.stringMatching(/^CipherQueuePolicy/)],
      Properties: { NotificationConfiguration: { QueueConfigurations: [{ Event: "s3:ObjectCreated:*" }] } },
    });
    template.hasResourceProperties("AWS::Lambda::EventSourceMapping", {
      FunctionResponseTypes: ["ReportBatchItemFailures"],
    });
    template.hasResourceProperties("AWS::SQS::Queue", {
      VisibilityTimeout: 5400,
      RedrivePolicy: { maxReceiveCount: 10 },
    });
  });

  test("the functions are Node 24 on arm64, with logs that expire", () => {
    const expected = { Runtime: "nodejs24.x", Architectures: ["arm64"], Timeout: 900, LoggingConfig: Match.anyValue() };
    template.allResourcesProperties("AWS::Lambda::Function", expected);
    template.resourceCountIs("AWS::Lambda::Function", 2);
    template.hasResourceProperties("AWS::Logs::LogGroup", { RetentionInDays: 30 });
  });

  test("there are alarms and a dashboard of the metrics that the functions publish", () => {
    const alarms = JSON.stringify(all(template, "AWS::CloudWatch::Alarm"));
    for (const name of [
      "ApproximateNumberOfMessagesVisible",
      "ApproximateAgeOfOldestMessage",
      "ExecutionsFailed",
      "CipherProcessObjectFunction",
      "CipherFanOutTaskFunction",
    ])
      expect(alarms).toContain(name);
    const dashboard = JSON.stringify(all(template, "AWS::CloudWatch::Dashboard"));
    for (const name of ["ObjectsEncrypted", "BytesEncrypted", "Lag", "Failures"]) {
      expect(dashboard).toContain(`${name}\\",\\"service\\",\\"${environment(template).POWERTOOLS_SERVICE_NAME}`);
    }
  });

  test("synthesis warns about XOR", () =>
    expect(warnings(stack)).toEqual([expect.stringMatching(/obfuscation.*ageRecipients/)]));
});

test("the package exports only the construct", () => {
  expect(Object.keys(published).filter((name) => !["default", "module.exports"].includes(name))).toEqual([
    "BucketCipher",
  ]);
});

test("no prop or feature flag changes the key", () => {
  const props = { prefix: "a/", xorLimitBytes: 9, memorySize: 1024, removalPolicy: RemovalPolicy.DESTROY };
  const template = synth(props, recommendedFlags).template();
  const type = "AWS::SecretsManager::Secret";
  expect(template.findResources(type)).toEqual(synth().template().findResources(type));
  expect(all(template, "AWS::S3::Bucket").map(({ DeletionPolicy }) => DeletionPolicy)).toEqual([
    "Delete",
    "Delete",
    "Delete",
  ]);
});

test("age has no warning, the same buckets, and one retained secret that readers do not get", () => {
  const { stack, cipher, template } = synth({ ageRecipients: [RECIPIENT] });
  cipher.grantRead(new Role(stack, "Reader", { assumedBy: new AccountRootPrincipal() }));
  expect(template().findResources("AWS::SecretsManager::Secret")).toEqual({
    CipherSourceHashKeyD6BA48C1: expect.objectContaining({ DeletionPolicy: "Retain" }),
  });
  expect(actionsOn(template(), "Reader", "")).toEqual(["s3:GetObject", "s3:ListBucket"]);
  expect(environment(template())).toMatchObject({ CIPHER: "age", AGE_RECIPIENTS: RECIPIENT });
  expect(warnings(stack)).toEqual([]);
  expect(template().findResources("AWS::S3::Bucket")).toEqual(synth().template().findResources("AWS::S3::Bucket"));
});

test("recipients too long for Lambda's environment go in a layer", async () => {
  const ageRecipients = [
    RECIPIENT,
    ...(await Promise.all([1, 2].map(async () => identityToRecipient(await generateHybridIdentity())))),
  ];
  const { app, stack, template } = synth({ ageRecipients });
  expect(environment(template())).toMatchObject({ AGE_RECIPIENTS_FILE: "/opt/age-recipients.txt" });
  template().allResourcesProperties("AWS::Lambda::Function", { Layers: [Match.anyValue()] });
  const asset = all(template(), "AWS::Lambda::LayerVersion")[0].Properties.Content.S3Key.replace(".zip", "");
  expect(readFileSync(join(app.outdir, `asset.${asset}`, "age-recipients.txt"), "utf8")).toBe(ageRecipients.join("\n"));
  expect(warnings(stack)).toEqual([expect.stringMatching(/post-quantum/)]);
});

test("two instances share a stack", () => {
  const { stack, template } = synth();
  new BucketCipher(stack, "Second", { ageRecipients: [RECIPIENT] });
  expect(Object.keys(template().toJSON().Outputs)).toEqual(
    expect.arrayContaining(["CipherInboxBucket", "SecondInboxBucket"]),
  );
  const services = all(template(), "AWS::Lambda::Function").map(
    ({ Properties }) => Properties.Environment.Variables.POWERTOOLS_SERVICE_NAME,
  );
  expect(new Set(services).size).toBe(2);
});

test("KMS keys, a secret, a topic, sizes and grants reach the template", () => {
  const {
    stack,
    cipher,
    template: render,
  } = synth((stack) => ({
    inboxEncryptionKey: new Key(stack, "InKey"),
    outputEncryptionKey: new Key(stack, "OutKey"),
    keySecret: Secret.fromSecretNameV2(stack, "Mine", "my-key"),
    alarmTopic: new Topic(stack, "Topic"),
    memorySize: 1024,
    maxConcurrency: 7,
    fanOutConcurrency: 33,
  }));
  cipher.grantUpload(new Role(stack, "Uploader", { assumedBy: new AccountRootPrincipal() }));
  cipher.grantRead(new Role(stack, "Reader", { assumedBy: new AccountRootPrincipal() }));
  const template = render();

  for (const role of ["CipherProcessObjectRole", "CipherFanOutTaskRole"]) {
    expect(actionsOn(template, role, "InKey")).toEqual(["kms:Decrypt"]);
    expect(actionsOn(template, role, "OutKey")).toEqual(["kms:Decrypt", "kms:GenerateDataKey"]);
    expect(actionsOn(template, role, "my-key-??????")).toEqual(["secretsmanager:GetSecretValue"]);
  }
  expect(JSON.stringify(resource(template, "CipherOutput").Properties.BucketEncryption)).toContain("OutKey");
  expect(environment(template).XOR_KEY_SECRET_ID).toBe("my-key");
  template.resourceCountIs("AWS::SecretsManager::Secret", 0);
  template.resourcePropertiesCountIs("AWS::CloudWatch::Alarm", { AlarmActions: [Match.anyValue()] }, 5);
  template.allResourcesProperties("AWS::Lambda::Function", { MemorySize: 1024 });
  template.hasResourceProperties("AWS::Lambda::EventSourceMapping", { ScalingConfig: { MaximumConcurrency: 7 } });
  expect(JSON.stringify(all(template, "AWS::StepFunctions::StateMachine"))).toContain('MaxConcurrency\\":33');

  expect(actionsOn(template, "Uploader", "")).toEqual([
    "kms:Decrypt",
    "kms:GenerateDataKey",
    "s3:AbortMultipartUpload",
    "s3:PutObject",
    "s3:PutObjectTagging",
  ]);
  expect(actionsOn(template, "Reader", "CipherOutput")).toEqual(["s3:GetObject", "s3:ListBucket"]);
  expect(actionsOn(template, "Reader", "my-key")).toContain("secretsmanager:GetSecretValue");
  expect(actionsOn(template, "Reader", "CipherInbox")).toEqual([]);
});

test("the state machine may invoke the task and run its own map, and nothing else", () => {
  const template = synth().template();
  expect(actionsOn(template, "CipherFanOutStateMachineRole", "")).toEqual(["lambda:InvokeFunction"]);
  const { Statement } = resource(template, "CipherFanOutMapPolicy").Properties.PolicyDocument;
  expect(Statement.flatMap(({ Action }) => Action)).toEqual([
    "states:StartExecution",
    "states:DescribeExecution",
    "states:StopExecution",
  ]);
  for (const { Resource } of Statement) expect(JSON.stringify(Resource)).toContain("CipherFanOutStateMachine");
});
