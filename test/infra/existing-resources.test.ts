/** The construct among other people's resources. */
import { App, Duration, Stack } from "aws-cdk-lib";
import { Match, Template } from "aws-cdk-lib/assertions";
import { Vpc } from "aws-cdk-lib/aws-ec2";
import { AccountRootPrincipal, Role } from "aws-cdk-lib/aws-iam";
import { Alias, Key } from "aws-cdk-lib/aws-kms";
import { Bucket, HttpMethods, StorageClass } from "aws-cdk-lib/aws-s3";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { Construct } from "constructs";
import { describe, expect, test } from "vitest";
import { BucketCipher } from "../../dist/infra/index.cjs";
import { RECIPIENT } from "../support/data.ts";
import { KMS_KEY } from "../support/kms.ts";
import { synth } from "../support/synth.ts";
import { actionsOn, all, environment, resource, warnings } from "../support/template.ts";

const AGE = { ageRecipients: [RECIPIENT] };
const NOTIFICATIONS = "Custom::S3BucketNotifications";

describe("constructs that share another stack's inbox", () => {
  function share(prefixes, props = {}) {
    const app = new App();
    const [inboxBucket, stack] = [new Bucket(new Stack(app, "Owner"), "Mine"), new Stack(app, "User")];
    for (const [id, prefix] of Object.entries(prefixes))
      new BucketCipher(stack, id, { ...AGE, inboxBucket, prefix, ...props });
    return { stack, inboxBucket };
  }
  const rulesByResource = (stack) =>
    Object.entries(Template.fromStack(stack).findResources(NOTIFICATIONS)).map(([id, { Properties }]) => [
      id,
      Properties.NotificationConfiguration.QueueConfigurations.length,
    ]);
  // As version 0.1 named it.
  const ID = "FirstImportedInboxNotifications92E9A722";

  test("share one notification resource, which either can leave", () => {
    expect(rulesByResource(share({ First: "a/", Second: "b/" }).stack)).toEqual([[ID, 2]]);
    expect(rulesByResource(share({ First: "a/" }).stack)).toEqual([[ID, 1]]);

    const { stack, inboxBucket } = share({});
    const kept = Bucket.fromBucketName(new Construct(stack, "First"), "ImportedInbox", inboxBucket.bucketName);
    new BucketCipher(stack, "Second", { ...AGE, inboxBucket: kept, prefix: "b/" });
    expect(rulesByResource(stack)).toEqual([[ID, 1]]);
  });

  test.for([
    ["a/", "a/b/"],
    ["", "a/"],
    ["Scans (new)/", "Scans (old)/"],
  ])("fail at synthesis with the prefixes %j and %j", ([First, Second]) => {
    expect(() => share({ First, Second })).toThrow(/User\/Second and User\/First .* overlap/);
  });

  test("may overlap through EventBridge", () => {
    const template = Template.fromStack(share({ First: "a/", Second: "a/b/" }, { trigger: "eventbridge" }).stack);
    expect(all(template, NOTIFICATIONS).map(({ Properties }) => Properties.NotificationConfiguration)).toEqual([
      { EventBridgeConfiguration: {} },
    ]);
    template.resourceCountIs("AWS::Events::Rule", 2);
  });
});

test("S3 is given only the part of a filter whose encoding is certain", () => {
  const template = synth({ prefix: "Scans (new)/", suffix: "~1.pdf" }).template();
  expect(
    resource(template, "CipherInbox").Properties.NotificationConfiguration.QueueConfigurations[0].Filter.S3Key.Rules,
  ).toEqual([
    { Name: "prefix", Value: "Scans+" },
    { Name: "suffix", Value: "1.pdf" },
  ]);
  expect(environment(template)).toMatchObject({ INBOX_PREFIX: "Scans (new)/", INBOX_SUFFIX: "~1.pdf" });
});

test("trigger eventbridge makes a rule, and none makes nothing", () => {
  const template = synth({ trigger: "eventbridge", prefix: "my scans/" }).template();
  expect(resource(template, "CipherInbox").Properties.NotificationConfiguration).toEqual({
    EventBridgeConfiguration: { EventBridgeEnabled: true },
  });
  template.hasResourceProperties("AWS::Events::Rule", {
    EventPattern: {
      "detail-type": ["Object Created"],
      detail: {
        bucket: { name: [{ Ref: Match.stringLikeRegexp("^CipherInbox") }] },
        object: { key: [{ prefix: "my" }] },
      },
    },
    Targets: [{ Arn: { "Fn::GetAtt": [Match.stringLikeRegexp("^CipherQueue"), "Arn"] } }],
  });
  expect(JSON.stringify(synth({ trigger: "none" }).template().toJSON())).not.toMatch(
    /NotificationConfiguration|Events::Rule/,
  );
});

test("bucket props add to the safe defaults, and a kept bucket keeps its policy", () => {
  const template = synth((stack) => ({
    inboxBucketProps: {
      bucketName: "my-inbox",
      enforceSSL: undefined,
      eventBridgeEnabled: true,
      cors: [{ allowedMethods: [HttpMethods.PUT], allowedOrigins: ["https://example.com"] }],
    },
    outputBucketProps: {
      versioned: true,
      lifecycleRules: [{ expiration: Duration.days(9) }],
      encryptionKey: new Key(stack, "OutKey"),
      serverAccessLogsBucket: new Bucket(stack, "AccessLogs"),
    },
    outputStorageClass: StorageClass.GLACIER_INSTANT_RETRIEVAL,
  })).template();
  expect(resource(template, "CipherInbox").Properties).toMatchObject({
    BucketName: "my-inbox",
    CorsConfiguration: {},
    PublicAccessBlockConfiguration: { BlockPublicAcls: true },
    NotificationConfiguration: { EventBridgeConfiguration: {}, QueueConfigurations: [{}] },
  });
  expect(resource(template, "CipherOutput").Properties).toMatchObject({
    VersioningConfiguration: { Status: "Enabled" },
    LoggingConfiguration: {},
    LifecycleConfiguration: { Rules: [{ AbortIncompleteMultipartUpload: {} }, { ExpirationInDays: 9 }] },
  });
  for (const id of ["CipherInboxPolicy", "CipherOutputPolicy"])
    expect(resource(template, id).DeletionPolicy).toBe("Retain");
  expect(actionsOn(template, "CipherProcessObjectRole", "OutKey")).toContain("kms:GenerateDataKey");
  expect(environment(template).OUTPUT_STORAGE_CLASS).toBe("GLACIER_IR");
});

test.for([
  [{ versioned: true }, 1],
  [{ versioned: true, lifecycleRules: [{ noncurrentVersionExpiration: Duration.days(1) }] }, 0],
  [{}, 0],
])("removeSource warns when old versions would keep the plaintext, in %j", ([inboxBucketProps, count]) => {
  expect(warnings(synth({ ...AGE, removeSource: true, inboxBucketProps }).stack)).toEqual(
    Array(count).fill(expect.stringMatching(/plaintext stays/)),
  );
});

test("both functions run in a VPC, once their roles allow it", () => {
  const template = synth((stack) => ({ vpc: new Vpc(stack, "Vpc") })).template();
  for (const { Properties, DependsOn } of all(template, "AWS::Lambda::Function")) {
    expect(Properties.VpcConfig.SubnetIds).toHaveLength(2);
    expect(DependsOn).toContainEqual(expect.stringMatching(/RoleNetwork/));
  }
});

test("the members are the resources, and functions and outputs have descriptions", () => {
  const { cipher, template: render } = synth();
  const { queue, functions, roles, stateMachine, alarms, logGroup } = cipher;
  const types = [queue, ...functions, ...roles, stateMachine, ...alarms, logGroup].map(
    ({ node }) => node.defaultChild.cfnResourceType.split("::")[2],
  );
  expect(types.join(" ")).toBe(
    "Queue Function Function Role Role Role StateMachine Alarm Alarm Alarm Alarm Alarm LogGroup",
  );
  const template = render();
  const described = [
    ...all(template, "AWS::Lambda::Function").map(({ Properties }) => Properties),
    ...Object.values(template.toJSON().Outputs),
  ];
  expect(described.filter(({ Description }) => !Description)).toEqual([]);
});

describe("an output bucket in another account", () => {
  function across(makeBucket) {
    const app = new App();
    const [ours, theirs] = [
      ["Ours", "1"],
      ["Theirs", "2"],
    ].map(([id, digit]) => new Stack(app, id, { env: { account: digit.repeat(12), region: "us-east-1" } }));
    new BucketCipher(ours, "Cipher", { ...AGE, outputBucket: makeBucket(ours, theirs), outputPrefix: "from-us/" });
    const tags = ["CipherProcessObjectRole", "CipherFanOutTaskRole"].map(
      (id) => resource(Template.fromStack(ours), id).Properties.Tags[0],
    );
    expect(tags[0]).toEqual(tags[1]);
    const Condition = { StringEquals: { [`aws:PrincipalTag/${tags[0].Key}`]: tags[0].Value } };
    return {
      ours,
      theirs,
      expected: {
        Effect: "Allow",
        Action: expect.arrayContaining(["s3:PutObject", "s3:GetObject", "s3:ListBucket"]),
        Condition,
      },
    };
  }

  test("has its policy added to, if that is in the app", () => {
    const { ours, theirs, expected } = across(
      (_ours, theirs) => new Bucket(theirs, "Bucket", { bucketName: "theirs" }),
    );
    const [statement] = all(Template.fromStack(theirs), "AWS::S3::BucketPolicy")[0].Properties.PolicyDocument.Statement;
    expect(statement).toMatchObject(expected);
    expect(JSON.stringify(statement.Principal).includes("111111111111")).toBe(true);
    expect(warnings(ours)).toEqual([]);
  });

  test("otherwise has the statement printed for its owner", () => {
    const { ours, expected } = across((ours) =>
      Bucket.fromBucketAttributes(ours, "Bucket", { bucketName: "theirs", account: "222222222222" }),
    );
    expect(JSON.parse(/\{.*\}/.exec(warnings(ours)[0])[0])).toMatchObject({
      ...expected,
      Principal: { AWS: "111111111111" },
      Resource: ["arn:aws:s3:::theirs", "arn:aws:s3:::theirs/from-us/*"],
    });
  });
});

test("ageKmsKey create makes a kept, rotating key, which functions can only encrypt with and readers decrypt with", () => {
  const { stack, cipher, template: render } = synth({ ageKmsKey: "create" });
  cipher.grantRead(new Role(stack, "Reader", { assumedBy: new AccountRootPrincipal() }));
  const template = render();
  expect(resource(template, "CipherAgeKey")).toMatchObject({
    DeletionPolicy: "Retain",
    Properties: { EnableKeyRotation: true },
  });
  const actions = ["CipherProcessObjectRole", "CipherFanOutTaskRole", "Reader"].map((role) =>
    actionsOn(template, role, "CipherAgeKey"),
  );
  expect(actions).toEqual([["kms:Encrypt"], ["kms:Encrypt"], ["kms:Decrypt"]]);
});

test("after a switch from XOR, readers keep the former secret and its KMS key, and the functions do not", () => {
  const { stack, cipher, template } = synth((stack) => ({
    ...AGE,
    formerKeySecrets: [
      Secret.fromSecretAttributes(stack, "Old", {
        secretCompleteArn: "arn:aws:secretsmanager:us-east-1:000000000000:secret:old-abcdef",
        encryptionKey: Key.fromKeyArn(stack, "OldKey", KMS_KEY),
      }),
    ],
  }));
  cipher.grantRead(new Role(stack, "Reader", { assumedBy: new AccountRootPrincipal() }));
  expect(actionsOn(template(), "Reader", "old-abcdef")).toContain("secretsmanager:GetSecretValue");
  expect(actionsOn(template(), "Reader", KMS_KEY)).toEqual(["kms:Decrypt"]);
  expect(actionsOn(template(), "CipherProcessObjectRole", "old-abcdef")).toEqual([]);
});

describe.for([
  ["an ARN", (stack) => Key.fromKeyArn(stack, "Key", "arn:aws:kms:us-east-1:111111111111:alias/mine")],
  ["a name", (stack) => Alias.fromAliasName(stack, "Key", "alias/mine")],
])("an alias given by %s", ([, aliasIn]) => {
  const secretCompleteArn = "arn:aws:secretsmanager:us-east-1:111111111111:secret:mine-abcdef";
  const secret = (stack, encryptionKey) =>
    Secret.fromSecretAttributes(stack, "S", { secretCompleteArn, encryptionKey });
  test.for(
    Object.entries({
      ageKmsKey: (_stack, key) => key,
      inboxEncryptionKey: (_stack, key) => key,
      outputEncryptionKey: (_stack, key) => key,
      outputBucketProps: (_stack, encryptionKey) => ({ encryptionKey }),
      inboxBucket: (stack, encryptionKey) =>
        Bucket.fromBucketAttributes(stack, "B", { bucketName: "mine", encryptionKey }),
      decryptWith: secret,
      formerKeySecrets: (stack, key) => [secret(stack, key)],
    }),
  )("is refused in %s", ([name, make]) => {
    expect(() => synth((stack) => ({ [name]: make(stack, aliasIn(stack)) }))).toThrow(
      new RegExp(`^${name}: .*alias; give the key's ARN`),
    );
  });
});

test("an alias that the CDK can grant is still taken", () => {
  const { template } = synth((stack) => ({ inboxEncryptionKey: new Key(stack, "Mine").addAlias("mine") }));
  expect(actionsOn(template(), "CipherProcessObjectRole", "Mine")).toEqual(["kms:Decrypt"]);
});

test("a policy holds neither a name's wide characters nor its wildcards", () => {
  const text = JSON.stringify(synth({ prefix: "é請😀*/", suffix: "?" }).template().findResources("AWS::IAM::Policy"));
  expect(text).toMatch(/\/é\?\?\*\$\{\*\}\/\*\$\{\?\}"/);
  expect(text).not.toMatch(/[^ -\xff]/);
});

test("outputAcl is suggested for another account's bucket, and is then in its statement", () => {
  const theirs = (props) => (stack) => ({
    ...AGE,
    ...props,
    outputBucket: Bucket.fromBucketAttributes(stack, "Theirs", { bucketName: "theirs", account: "222222222222" }),
    outputEncryptionKey: Key.fromKeyArn(stack, "Key", KMS_KEY),
  });
  expect(warnings(synth(theirs()).stack)).toEqual([expect.stringContaining("set outputAcl")]);
  const { stack, template } = synth(theirs({ outputAcl: "bucket-owner-full-control", outputEncryptionHeader: true }));
  expect(warnings(stack)).toEqual([expect.stringContaining("s3:PutObjectAcl")]);
  expect(environment(template()).OUTPUT_SSE).toBe(KMS_KEY);
});

test.for(["inboxBucket", "outputBucket"])("a directory bucket is refused as %s", (name) => {
  const props = (stack) => ({ [name]: Bucket.fromBucketName(stack, "Fast", "fast--use1-az4--x-s3") });
  expect(() => synth(props)).toThrow(/directory bucket, which is not supported/);
});
