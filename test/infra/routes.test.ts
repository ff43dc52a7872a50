import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Duration } from "aws-cdk-lib";
import { Bucket } from "aws-cdk-lib/aws-s3";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { describe, expect, test } from "vitest";
import { RECIPIENT } from "../support/data.ts";
import { keyPath } from "../support/pgp.ts";
import { synth } from "../support/synth.ts";
import { actionsOn, all, environment, resource, warnings } from "../support/template.ts";

const arnOf = (name) => `arn:aws:secretsmanager:eu-central-1:111111111111:secret:exchange/partners/${name}-AbCdEf`;
const secret = (stack, name) => Secret.fromSecretCompleteArn(stack, name, arnOf(name));
const age = (prefix, more) => ({ prefix, ageRecipients: [RECIPIENT], ...more });
const many = (count, route) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`partner-${n}`, route(n)]));

const fourFlows = (stack) => ({
  "to-bank": { prefix: "to-bank/", pgpRecipients: [keyPath("partner")], pgpSigningKey: secret(stack, "sign") },
  "from-bank": {
    prefix: "from-bank/",
    suffixes: [".pgp", ".gpg"],
    stripSuffix: true,
    decryptWith: secret(stack, "open"),
    pgpSigners: [keyPath("partner")],
    ageKmsKey: "create",
    removeSource: true,
    keepVersions: Duration.days(400),
    expectEvery: Duration.hours(74),
  },
  insurer: { prefix: "insurer/", pgpRecipients: [keyPath("curve")] },
  archive: { prefix: "archive/", ageKmsKey: "create" },
});

describe("the four flows", () => {
  const { template: synthesize, stack } = synth((stack) => ({ receipts: true, routes: fourFlows(stack) }));
  const template = synthesize();
  const { Resources } = template.toJSON();

  test("take at most 50 resources, and cause no warning", () => {
    expect(Object.keys(Resources).length).toBeLessThanOrEqual(50);
    expect(warnings(stack)).toEqual([]);
  });

  test("keep their resources when routes are added, removed or reordered", () => {
    const changed = synth((stack) => {
      const { insurer: _, ...rest } = fourFlows(stack);
      return {
        receipts: true,
        routes: { first: { prefix: "first/" }, ...Object.fromEntries(Object.entries(rest).reverse()) },
      };
    }).template();
    const ids = Object.keys(changed.toJSON().Resources);
    expect(Object.keys(Resources).filter((id) => !ids.includes(id))).toEqual([]);
    expect(changed.findResources("AWS::KMS::Key")).toEqual(template.findResources("AWS::KMS::Key"));
  });

  test("keep old versions for as long as each route asks", () => {
    for (const bucket of ["CipherInbox", "CipherOutput"]) {
      const { VersioningConfiguration, LifecycleConfiguration } = resource(template, bucket).Properties;
      const days = LifecycleConfiguration.Rules.filter(({ Prefix }) => Prefix).map((rule) => [
        rule.Prefix,
        rule.NoncurrentVersionExpiration.NoncurrentDays,
      ]);
      expect(VersioningConfiguration).toEqual({ Status: "Enabled" });
      expect(Object.fromEntries(days)).toEqual({ "to-bank/": 1, "from-bank/": 400, "insurer/": 1, "archive/": 1 });
    }
  });

  test("have a private, versioned and retained bucket, in which receipts can only be added", () => {
    expect(resource(template, "CipherReceipts")).toMatchObject({
      DeletionPolicy: "Retain",
      Properties: {
        VersioningConfiguration: { Status: "Enabled" },
        PublicAccessBlockConfiguration: { BlockPublicPolicy: true, RestrictPublicBuckets: true },
      },
    });
    for (const role of ["CipherProcessObjectRole", "CipherFanOutTaskRole"]) {
      const statements = resource(template, `${role}DefaultPolicy`).Properties.PolicyDocument.Statement;
      const writes = statements.filter((each) => /PutObject.*CipherReceipts/.test(JSON.stringify(each)));
      expect(actionsOn(template, role, "CipherReceipts").filter((action) => /Delete|\*/.test(action))).toEqual([]);
      expect(writes.filter((each) => !JSON.stringify(each).includes('/receipts/_doctor"'))).toMatchObject([
        { Condition: { Null: { "s3:if-none-match": "false" } } },
      ]);
    }
  });

  test("raise an alarm, named for the route, when no good file comes", () => {
    expect(resource(template, "CipherMonitoringOverduefrombank").Properties).toMatchObject({
      AlarmName: "Test-Cipher-from-bank-overdue",
      Metrics: [
        { Expression: "FILL(files, 0)" },
        {
          MetricStat: {
            Metric: { MetricName: "ObjectsEncrypted", Dimensions: [{ Value: "from-bank" }, { Value: "Test-Cipher" }] },
            Period: 3600,
          },
        },
      ],
      EvaluationPeriods: 74,
      ComparisonOperator: "LessThanThreshold",
      TreatMissingData: "breaching",
    });
  });
});

test.for([
  ["imported", (stack, n) => ({ prefix: `in/partner-${n}/`, decryptWith: secret(stack, `partner-${n}`) })],
  ["generated", (_stack, n) => ({ prefix: `in/partner-${n}/` })],
])("100 routes, each with its own %s secret, fit AWS's limits", ([kind, route]) => {
  const { app, template: synthesize } = synth((stack) => ({
    receipts: true,
    inboxBucket: kind === "imported" ? Bucket.fromBucketName(stack, "Inbox", "shared") : undefined,
    routes: many(100, (n) => route(stack, n)),
  }));
  const template = synthesize();
  // No ARN or name that CloudFormation fills in is longer than 110.
  const fill = (_name, value) => {
    if (value?.["Fn::Join"]) return value["Fn::Join"][1].map((part) => fill("", part)).join("");
    if (value?.Ref === "AWS::Partition") return "aws-us-gov";
    return value?.Ref || value?.["Fn::GetAtt"] ? "x".repeat(110) : value;
  };
  const filled = (json) => JSON.stringify(json, fill).length;
  const { Resources, Outputs } = template.toJSON();
  expect(filled(environment(template))).toBeLessThan(4096);
  expect(resource(template, "CipherProcessObjectFunction").Properties.Layers).toHaveLength(1);
  for (const { Properties } of all(template, "AWS::IAM::Policy"))
    expect(filled(Properties.PolicyDocument)).toBeLessThan(10_240);
  const managed = all(template, "AWS::IAM::ManagedPolicy");
  for (const { Properties } of managed) expect(filled(Properties.PolicyDocument)).toBeLessThan(6144);
  expect(managed.length).toBeLessThanOrEqual(2 * 10);
  const rules = all(template, "Custom::S3BucketNotifications")[0]?.Properties.NotificationConfiguration
    .QueueConfigurations;
  expect(rules?.length).toBe(kind === "imported" ? 100 : undefined);
  expect(Object.keys(Outputs).length).toBeLessThanOrEqual(200);
  expect(Object.keys(Resources).length).toBeLessThanOrEqual(500);
  expect(JSON.stringify(template.toJSON(), null, 1).length).toBeLessThan(1_000_000);

  const [{ Properties }] = all(template, "AWS::Lambda::LayerVersion");
  const file = join(app.outdir, `asset.${Properties.Content.S3Key.replace(".zip", "")}`, "routes.json");
  expect(Object.keys(JSON.parse(readFileSync(file, "utf8")))).toHaveLength(100);
});

test.for([
  [/outputs pass CloudFormation's limit of 200/, () => ({ routes: many(200, (n) => age(`${n}/`)) })],
  [
    /limit of 100 notification rules/,
    (stack) => ({ inboxBucket: Bucket.fromBucketName(stack, "In", "shared"), routes: many(101, (n) => age(`${n}/`)) }),
  ],
  [/route a: unknown prop "ageRecipient"/, { routes: { a: { ageRecipient: [RECIPIENT] } } }],
  [/ageRecipients belongs to a route/, { ageRecipients: [RECIPIENT], routes: { a: {} } }],
  [/routes is empty/, { routes: {} }],
  [/route "a b": a name has/, { routes: { "a b": {} } }],
  [/differ only in punctuation/, { routes: { "a-b": age("1/"), a_b: age("2/") } }],
  [/a and b would both take "in\/NAME.pgp"/, { routes: { a: age("in/"), b: age("in/", { suffixes: [".pgp"] }) } }],
  [
    /a and b could both write "NAME"/,
    { routes: { a: age("a/", { stripPrefix: true }), b: age("b/", { stripPrefix: true }) } },
  ],
  [
    /outputs of route a under "b\/a\/" could match prefix "b\/" of route b/,
    (stack) => {
      const bucket = Bucket.fromBucketName(stack, "In", "shared");
      return {
        inboxBucket: bucket,
        routes: { a: age("a/", { outputBucket: bucket, outputPrefix: "b/" }), b: age("b/") },
      };
    },
  ],
  [/route a: .*suffix.*suffixes/, { routes: { a: { suffix: ".a", suffixes: [".b"] } } }],
  [/route a: expectEvery must be/, { routes: { a: { expectEvery: Duration.days(8) } } }],
  [
    /route a: pgpRecipients.*is revoked/,
    { routes: { a: { prefix: "a/", pgpRecipients: [keyPath("revoked")] }, b: age("b/") } },
  ],
  [/unmatched must be/, { unmatched: "warn" }],
  [
    /give receipts a bucket of their own/,
    (stack) => ({
      inboxBucket: Bucket.fromBucketName(stack, "A", "one"),
      receiptBucket: Bucket.fromBucketName(stack, "B", "one"),
    }),
  ],
])("synthesis stops with %s", ([message, props]) => expect(() => synth(props).template()).toThrow(message));

test("among several routes, an expired key is only a warning", () => {
  const routes = { a: { prefix: "a/", pgpRecipients: [keyPath("expired")] }, b: age("b/") };
  expect(warnings(synth({ routes }).stack)).toEqual([expect.stringMatching(/has expired/)]);
});

test("a route called default keeps the key of a stack that had no routes", () => {
  const keysOf = (props) => synth(props).template().findResources("AWS::SecretsManager::Secret");
  expect(keysOf({ routes: { default: {} } })).toEqual(keysOf({}));
});

test("our own inbox is heard whole, and an existing one under the routes' prefixes", () => {
  const routes = { a: age("a/", { suffix: ".csv" }), inner: age("a/inner/"), b: age("b/") };
  const own = resource(synth({ routes }).template(), "CipherInbox").Properties.NotificationConfiguration;
  expect(own.QueueConfigurations.map(({ Filter }) => Filter)).toEqual([undefined]);
  const template = synth((stack) => ({ routes, inboxBucket: Bucket.fromBucketName(stack, "In", "shared") })).template();
  const { QueueConfigurations } = all(template, "Custom::S3BucketNotifications")[0].Properties
    .NotificationConfiguration;
  expect(QueueConfigurations.flatMap(({ Filter }) => Filter.Key.FilterRules)).toEqual(
    ["a/", "b/"].map((Value) => ({ Name: "prefix", Value })),
  );
  expect(environment(template)).toMatchObject({ UNMATCHED: "fail", INBOX_IS_SHARED: "true" });
});

test("versions that would keep removed plaintext are warned of", () => {
  const routes = { a: age("a/", { removeSource: true }), b: age("b/", { keepVersions: Duration.days(30) }) };
  expect(warnings(synth({ routes }).stack)).toEqual([
    expect.stringMatching(/another route's keepVersions, the plaintext.* 1 day/),
  ]);
  expect(warnings(synth(age("", { removeSource: true, keepVersions: Duration.days(30) })).stack)).toEqual([
    expect.stringMatching(/plaintext.* 30 day/),
  ]);
});

test("the dashboard can be left out", () => {
  expect(
    [true, false].map((dashboard) => all(synth({ dashboard }).template(), "AWS::CloudWatch::Dashboard").length),
  ).toEqual([1, 0]);
});

test("deliverOnce needs receipts", () => {
  const routes = { bank: { deliverOnce: true } };
  expect(() => synth({ routes })).toThrow(/route bank: deliverOnce needs receipts/);
  expect(() => synth({ routes, receipts: true })).not.toThrow();
});

test("uniqueNames needs deliverOnce, and only deliverOnce gives the functions intents", () => {
  expect(() => synth({ receipts: true, uniqueNames: true })).toThrow(/uniqueNames needs deliverOnce/);
  const variables = (props) =>
    JSON.stringify(
      synth({ receipts: true, ...props })
        .template()
        .toJSON(),
    );
  expect(variables({})).not.toMatch(/intent/i);
  expect(variables({ deliverOnce: true })).toMatch(/"INTENT_BUCKET":\{"Ref":"CipherReceiptIndex/);
});
