/** Settings that would be accepted and do nothing, and stacks that would pass AWS's limits. */
import { App, CfnParameter, Duration, Size, Stack, Token } from "aws-cdk-lib";
import { Template } from "aws-cdk-lib/assertions";
import { Vpc } from "aws-cdk-lib/aws-ec2";
import { AccountPrincipal, AccountRootPrincipal, Role } from "aws-cdk-lib/aws-iam";
import { Key } from "aws-cdk-lib/aws-kms";
import { Bucket } from "aws-cdk-lib/aws-s3";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { Topic } from "aws-cdk-lib/aws-sns";
import { StringParameter } from "aws-cdk-lib/aws-ssm";
import fc from "fast-check";
import { expect, test } from "vitest";
import { BucketCipher } from "../../dist/infra/index.cjs";
import { checkOverlaps } from "../../infra/route/overlaps.ts";
import { routingOf } from "../../infra/route/rules.ts";
import { spellingWarnings } from "../../infra/route/spelling.ts";
import { isFolderMarker, pickRoute } from "../../lib/contract/routing.ts";
import { expectRefusal, workspace } from "../support/cli.ts";
import { RECIPIENT } from "../support/data.ts";
import { synth } from "../support/synth.ts";
import { actionsOn, all, environment, resource, warnings } from "../support/template.ts";

const AGE = { ageRecipients: [RECIPIENT] };

test.for([
  [{ suffix: "*.csv" }, 'write ".csv"'],
  [{ suffix: "\\.csv$" }, 'write ".csv"'],
  [{ suffix: "*.{csv,txt}" }, 'write "suffixes": [".csv",".txt"]'],
  [{ suffix: ".csv, .txt" }, 'write "suffixes": [".csv",".txt"]'],
  [{ ignoreSuffixes: ["*.filepart"] }, 'write ".filepart"'],
  [{ ignoreSuffixes: ["~*"] }, 'use "ignoreNames": ["~*"]'],
  [{ prefix: "/in/*" }, 'write "in/"'],
  [{ prefix: "s3://inbox/in/" }, 'write "in/"'],
  [{ prefix: "in\\bank\\" }, 'write "in/bank/"'],
  [{ prefix: "My%20Files/ " }, 'write "My Files/"'],
  [{ prefix: "*" }, "leave it out"],
  [{ ignoreNames: ["tmp-?"] }, 'write "tmp-*"'],
])("%j gets its right spelling", ([props, advice]) => {
  expect(spellingWarnings(props)).toEqual([expect.stringContaining(advice)]);
});

test("synthesis and try give the same warning, and ordinary filters get none", async () => {
  expect(
    spellingWarnings({
      prefix: "Scans (new)/",
      suffixes: [".tar.gz"],
      ignoreSuffixes: ["_$folder$"],
      ignoreNames: [".*"],
    }),
  ).toEqual([]);
  const [warning] = spellingWarnings({ ignoreSuffixes: ["*.part"] });
  expect(warnings(synth({ ...AGE, ignoreSuffixes: ["*.part"] }).stack)).toEqual([expect.stringContaining(warning)]);
  const { write, succeed } = workspace();
  write(
    "cdk.json",
    JSON.stringify({ context: { routes: { a: { ignoreSuffixes: ["*.part"], outputBucketAccount: "222222222222" } } } }),
  );
  expect((await succeed("try xor.key --config cdk.json --key-file xor.key")).stderr).toContain(warning);
});

test("a near miss of a prop is refused, and any other unknown prop gets a warning", () => {
  expect(() => synth({ pgpSigner: ["bank.asc"] })).toThrow('unknown prop "pgpSigner"; write pgpSigners');
  expect(() => synth({ removeSource: "false" })).toThrow(/would turn it on/);
  expect(warnings(synth({ ...AGE, env: {} }).stack)).toEqual([expect.stringContaining('"env" is unknown')]);
});

test.for([
  ['{"context": {"routes": {\n"bank": {},\n"bank": {}}}}', /line 3: "bank" appears twice.*line 2/],
  ['{"context": {\n// the bank\n}}', /line 2: JSON allows no comments/],
  ['{"context": {\n"prefix": "a",\n}}', /line 2: JSON allows no comma after/],
  ['{\n"Context": {}}', /line 2: "Context" is not read/],
  ['{"context": {"pgpRecipients": ["empty.pub"]}}', /empty.pub: the file is empty/],
])("%j is refused with its cause", async ([text, cause]) => {
  const { write, run } = workspace();
  write("cdk.json", text);
  write("empty.pub", "");
  expectRefusal(await run("try xor.key --config cdk.json"), 1, cause);
  expectRefusal(await run("encrypt xor.key -R empty.pub -o out"), 1, /^(?!.*\bage\b).*is empty/);
});

test("ignoreNames goes by the parts of a name after the prefix", () => {
  const props = { prefix: ".in/", ignoreNames: [".*", "_temporary", "a*b*a"] };
  expect(environment(synth(props).template()).IGNORE_NAMES).toBe(".*,_temporary,a*b*a");
  const names = [".a", "x/_temporary/0/y", "x/.y", "aba", "a.b", "_temporary.csv", "ab"];
  expect(names.filter((name) => pickRoute([routingOf(props)], `.in/${name}`) !== "ignored")).toEqual(names.slice(4));
  expect([0, 1].map((size) => isFolderMarker({ key: "in_$folder$", size }))).toEqual([true, false]);
});

test("following an overlap's advice ends in routes that are accepted", () => {
  const route = fc.record({
    stripPrefix: fc.boolean(),
    stripSuffix: fc.boolean(),
    suffix: fc.constantFrom("", ".pgp"),
    outputPrefix: fc.constantFrom("", "out/"),
    bucket: fc.constantFrom("output", "output", "inbox"),
  });
  let followed = 0;
  const follow = (byPrefix) => {
    const routes = Object.entries(byPrefix).map(([prefix, each], n) => ({
      ...routingOf({ ...each, prefix }),
      name: `r${n}`,
      bucket: each.bucket,
    }));
    for (let round = 0; round < routes.length; round++) {
      try {
        return checkOverlaps(routes, "inbox");
      } catch ({ message }) {
        followed++;
        for (const [, n, prefix] of message.matchAll(
          /give route r(\d) (?:the outputPrefix "(.*?)"|an outputBucket)/g,
        )) {
          Object.assign(routes[n], prefix ? { outputPrefix: prefix } : { bucket: n });
        }
      }
    }
    checkOverlaps(routes, "inbox");
  };
  fc.assert(fc.property(fc.dictionary(fc.constantFrom("", "a/", "a/b/", "out/"), route), follow), {
    seed: 1,
    numRuns: 1000,
  });
  expect(followed).toBeGreaterThan(100);
});

test("a key from a look-up lets the first synthesis ask for it", () => {
  const app = new App();
  const stack = new Stack(app, "Test", { env: { account: "111111111111", region: "us-east-1" } });
  const lookUp = (name) => [StringParameter.valueFromLookup(stack, name)];
  const routes = { a: { prefix: "a/", ageRecipients: lookUp("/a") }, b: { prefix: "b/", pgpRecipients: lookUp("/b") } };
  new BucketCipher(stack, "Cipher", { routes });
  expect(app.synth().manifest.missing).toHaveLength(2);
});

const parameter = (stack, type) => new CfnParameter(stack, "Given", { type });
const [text, number] = [(stack) => parameter(stack).valueAsString, (stack) => parameter(stack, "Number").valueAsNumber];
const list = (stack) => parameter(stack, "CommaDelimitedList").valueAsList;
const inRoute = (props) => ({ routes: { a: props } });

test.for([
  ["xorLimitBytes", number, inRoute],
  ["ageRecipients", list, inRoute],
  ["ageRecipients", (stack) => [text(stack)], inRoute],
  ["outputStorageClass", text, inRoute],
  ["outputAcl", text, inRoute],
  ...["prefix", "suffix", "outputPrefix", "outputSuffix"].map((name) => [name, text]),
  ...["memorySize", "maxConcurrency", "fanOutConcurrency", "logRetention"].map((name) => [name, number]),
  ["fanOutAbove", (stack) => Size.bytes(number(stack))],
])("a token works in %s", ([name, token, place = (props) => props]) => {
  const { Resources, Outputs } = synth((stack) => place({ [name]: token(stack) }))
    .template()
    .toJSON();
  expect(JSON.stringify(Resources)).toContain('{"Ref":"Given"}');
  expect(JSON.stringify([Resources, Outputs])).not.toMatch(/e\+289|Token\[/);
});

test.for([
  ...["trigger", "unmatched", "removalPolicy", "removeSource", "deliverOnce", "receipts", "dashboard", "ageKmsKey"].map(
    (name) => [name, text],
  ),
  ...["suffixes", "ignoreSuffixes", "ignoreNames", "pgpRecipients"].map((name) => [name, list]),
  ...["keepVersions", "expectEvery"].map((name) => [name, (stack) => Duration.days(number(stack))]),
  ["stripPrefix", (stack) => Token.asAny(parameter(stack).value)],
])("a token is refused as one in %s", ([name, token]) => {
  expect(() => synth((stack) => ({ receipts: true, [name]: token(stack) }))).toThrow(/cannot come from a token/);
});

test("grantRead makes no cycle when the secret's KMS key is in another stack", () => {
  const app = new App();
  const [keys, stack] = [new Stack(app, "Keys"), new Stack(app, "Test")];
  const keySecret = new Secret(keys, "Secret", { encryptionKey: new Key(keys, "Key") });
  new BucketCipher(stack, "Cipher", { keySecret }).grantRead(
    new Role(stack, "Reader", { assumedBy: new AccountRootPrincipal() }),
  );
  expect(actionsOn(Template.fromStack(stack), "Reader", "Keys:")).toEqual([
    "kms:Decrypt",
    "secretsmanager:DescribeSecret",
    "secretsmanager:GetSecretValue",
  ]);
});

test("under Role.customizeRoles, no IAM resource is left", () => {
  const stack = new Stack(new App(), "Test");
  const roles = ["ProcessObject/Role", "FanOut/Task/Role", "FanOut/StateMachine/Role"];
  const usePrecreatedRoles = Object.fromEntries(roles.map((path) => [`Test/Cipher/${path}`, "ours"]));
  Role.customizeRoles(stack, { usePrecreatedRoles });
  new BucketCipher(stack, "Cipher", { vpc: new Vpc(stack, "Vpc") });
  expect(JSON.stringify(Template.fromStack(stack).toJSON())).not.toContain("AWS::IAM::");
});

test.for([
  [{ suffix: ".pdf" }, 400],
  [{}, 1],
])("a nested route with %j keeps old versions for %i days", ([filter, days]) => {
  const routes = {
    bank: { prefix: "bank/", keepVersions: Duration.days(400) },
    inner: { prefix: "bank/x/", ...filter },
  };
  const template = synth({ routes }).template();
  for (const bucket of ["CipherInbox", "CipherOutput"]) {
    const rules = resource(template, bucket).Properties.LifecycleConfiguration.Rules;
    expect(rules.find(({ Prefix }) => Prefix === "bank/x/").NoncurrentVersionExpiration).toEqual({
      NoncurrentDays: days,
    });
  }
});

test("expectEvery counts a missing point as no file, and stack outputs are ASCII", () => {
  const template = synth({ routes: { a: { prefix: "Überweisungen/", expectEvery: Duration.hours(1) } } }).template();
  expect(all(template, "AWS::CloudWatch::Alarm").at(-1).Properties).toMatchObject({
    EvaluationPeriods: 12,
    Metrics: [{ Expression: "FILL(files, 0)" }, { MetricStat: { Period: 300 } }],
  });
  expect(JSON.stringify(template.toJSON().Outputs)).toMatch(/^[ -~]*\\u00dcberweisungen[ -~]*$/);
});

test("synthesis names a bucket policy's limit, and IAM's under long prefixes", () => {
  const many = (count, length) =>
    Object.fromEntries(
      Array.from({ length: count }, (_, n) => [`r${n}`, { ...AGE, prefix: `${n}/`.padStart(length, "x") }]),
    );
  const { cipher, template } = synth({ routes: many(70, 8) });
  for (let n = 0; n < 70; n++) cipher.route(`r${n}`).grantRead(new AccountPrincipal(String(222222222222 + n)));
  expect(template).toThrow(/S3's limit is 20 KB/);
  const inboxBucket = (stack) => new Bucket(stack, "TheBucketThatAllOurPartnersUploadTo");
  expect(synth((stack) => ({ inboxBucket: inboxBucket(stack), routes: many(60, 111) })).template).toThrow(
    /IAM's limit is/,
  );
});

test("receiptEncryptionKey encrypts the new bucket, and the functions may use it", () => {
  const template = synth((stack) => ({ receipts: true, receiptEncryptionKey: new Key(stack, "Theirs") })).template();
  expect(JSON.stringify(resource(template, "CipherReceipts"))).toContain("Theirs");
  expect(actionsOn(template, "CipherProcessObjectRole", "Theirs")).toEqual(["kms:Decrypt", "kms:GenerateDataKey"]);
  expect(() => synth((stack) => ({ receiptEncryptionKey: new Key(stack, "Theirs") }))).toThrow(/needs receipts/);
});

test("eventbridge-rule leaves an existing inbox's notifications alone", () => {
  const template = synth((stack) => ({
    trigger: "eventbridge-rule",
    inboxBucket: Bucket.fromBucketName(stack, "In", "theirs"),
  })).template();
  expect(all(template, "Custom::S3BucketNotifications")).toEqual([]);
  expect(all(template, "AWS::Events::Rule").length).toBe(1);
  expect(JSON.stringify(all(template, "AWS::SQS::QueuePolicy"))).toContain("events.amazonaws.com");
});

test("resultTopic needs receipts and a standard topic, and its key may be used for it alone", () => {
  const withTopic = (props, receipts) =>
    synth((stack) => ({ receipts, resultTopic: new Topic(stack, "Results", props) }));
  expect(() => withTopic({}, false)).toThrow(/resultTopic needs receipts/);
  expect(() => withTopic({ fifo: true }, true)).toThrow(/FIFO/);
  const { Statement } = resource(withTopic({}, true).template(), "CipherFanOutTaskRoleDefaultPolicy").Properties
    .PolicyDocument;
  expect(Statement.filter((each) => JSON.stringify(each).includes("Results")).flatMap(({ Action }) => Action)).toEqual([
    "sns:Publish",
    "kms:GenerateDataKey",
    "kms:Decrypt",
  ]);
});
