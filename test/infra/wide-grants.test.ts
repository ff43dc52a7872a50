/** Grants to accounts and organizations, and KMS keys that are not where they seem to be. */
import { App, Stack } from "aws-cdk-lib";
import { Template } from "aws-cdk-lib/assertions";
import { AccountPrincipal, AccountRootPrincipal, OrganizationPrincipal, Role } from "aws-cdk-lib/aws-iam";
import { Key } from "aws-cdk-lib/aws-kms";
import { Bucket } from "aws-cdk-lib/aws-s3";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { CfnTopicPolicy, Topic, TopicPolicy } from "aws-cdk-lib/aws-sns";
import { expect, test } from "vitest";
import { BucketCipher } from "../../dist/infra/index.cjs";
import { RECIPIENT } from "../support/data.ts";
import { synth } from "../support/synth.ts";
import { actionsOn, all, resource, warnings } from "../support/template.ts";

const [OURS, THEIRS] = ["111111111111", "222222222222"];
const age = (prefix, more) => ({ prefix, ageRecipients: [RECIPIENT], ...more });
const NESTED = { routes: { bank: age("bank/"), staff: age("bank/staff/") } };
const roleIn = (stack, id) => new Role(stack, id, { assumedBy: new AccountRootPrincipal() });
const stackIn = (app, id, account = OURS, region = "us-east-1") => new Stack(app, id, { env: { account, region } });
const statementsOf = (template, id) => resource(template, id).Properties.PolicyDocument.Statement;
const denialsOfReading = (template, id) =>
  statementsOf(template, id).filter(({ Effect, Action }) => Effect === "Deny" && Action === "s3:GetObject");
const endsOf = ({ Resource }) => [Resource].flat().map((arn) => arn["Fn::Join"][1].at(-1));

test("a Deny for an organization spares the functions, and those who are granted the inner route", () => {
  const { stack, cipher, template } = synth(NESTED);
  cipher.route("bank").grantRead(new OrganizationPrincipal("o-abcdefghij"));
  cipher.route("staff").grantRead(roleIn(stack, "Payroll"));
  const [denial] = denialsOfReading(template(), "CipherOutputPolicy");
  expect(endsOf(denial)).toEqual(["/bank/staff/*"]);
  expect(denial.Condition.StringEquals).toEqual({ "aws:PrincipalOrgID": "o-abcdefghij" });
  const spared = denial.Condition.ArnNotLike["aws:PrincipalArn"].map((arn) => arn["Fn::GetAtt"][0].slice(0, -8));
  expect(spared).toEqual(["CipherProcessObjectRole", "CipherFanOutTaskRole", "Payroll"]);
  expect(warnings(stack).join()).toMatch(/denies its names to everyone in that principal/);
});

test("that Deny makes no cycle when the bucket is in another stack", () => {
  const app = new App();
  const [data, ours] = [stackIn(app, "Data"), stackIn(app, "Pipeline")];
  const cipher = new BucketCipher(ours, "Cipher", { ...NESTED, outputBucket: new Bucket(data, "Shared") });
  cipher.route("bank").grantRead(new OrganizationPrincipal("o-abcdefghij"));
  const [denial] = denialsOfReading(Template.fromStack(data), "SharedPolicy");
  expect(JSON.stringify(denial.Condition.ArnNotLike)).toContain(`iam::${OURS}:role/Pipeline*`);
});

test("an account that is granted two nested routes, each time as a new principal, is denied neither", () => {
  const { cipher, template } = synth(NESTED);
  for (const name of ["bank", "staff"]) cipher.route(name).grantRead(new AccountPrincipal(THEIRS));
  expect(denialsOfReading(template(), "CipherOutputPolicy")).toEqual([]);
});

function readerBeside(suffixes) {
  const routes = { rest: age("in/", { ignoreSuffixes: suffixes }), special: age("in/", { suffixes }) };
  const { stack, cipher, template } = synth({ routes });
  cipher.route("rest").grantRead(roleIn(stack, "Reader"));
  return { denied: denialsOfReading(template(), "ReaderDefaultPolicy").flatMap(endsOf), said: warnings(stack).join() };
}

test("another route's suffix is denied in every mix of cases", () => {
  const spellings = ["pdf", "pdF", "pDf", "pDF", "Pdf", "PdF", "PDf", "PDF"];
  expect(readerBeside([".pdf"]).denied.toSorted()).toEqual(spellings.map((end) => `/in/*.${end}`).toSorted());
});

test("a suffix with too many spellings gets a warning", () => {
  const { denied, said } = readerBeside([".spreadsheet"]);
  expect(denied).toHaveLength(2);
  expect(said).toMatch(/no room for every mix of upper and lower case/);
});

test("in a bucket that is the inbox too, grantRead lists only the outputs", () => {
  const { stack, cipher, template } = synth((stack) => {
    const bucket = new Bucket(stack, "Shared");
    return {
      inboxBucket: bucket,
      outputBucket: bucket,
      ...age("plain/", { stripPrefix: true, outputPrefix: "sealed/" }),
    };
  });
  cipher.grantRead(roleIn(stack, "Reader"));
  const listings = statementsOf(template(), "ReaderDefaultPolicy").filter(({ Action }) =>
    String(Action).includes("List"),
  );
  expect(listings.map(({ Condition }) => Condition)).toEqual([{ StringLike: { "s3:prefix": "sealed/*" } }]);
});

test.for([
  ["a stack with an account", () => stackIn(new App(), "Test")],
  ["a stack with none", () => new Stack(new App(), "Test")],
])("in %s, another account's reader is told that it cannot get the XOR key", ([, createStack]) => {
  const stack = createStack();
  new BucketCipher(stack, "Cipher").grantRead(new AccountPrincipal(THEIRS));
  expect(warnings(stack).join()).toMatch(/another account cannot read this stack's secrets/);
});

test("another account's client of an age stack is not told about an XOR key", () => {
  const stack = stackIn(new App(), "Test");
  new BucketCipher(stack, "Cipher", { ageKmsKey: "create" }).grantClient(new AccountPrincipal(THEIRS));
  expect(warnings(stack).join()).not.toMatch(/XOR key/);
});

test("no such warning comes for a role of ours, or for a secret under our own KMS key", () => {
  const stack = stackIn(new App(), "Test");
  new BucketCipher(stack, "A").grantRead(roleIn(stack, "Reader"));
  const keySecret = new Secret(stack, "Xor", { encryptionKey: new Key(stack, "Key") });
  new BucketCipher(stack, "B", { keySecret }).grantRead(new AccountPrincipal(THEIRS));
  expect(warnings(stack).join()).not.toMatch(/another account/);
});

test("another account's bucket and its KMS key can be defined in the same app", () => {
  const app = new App();
  const [theirs, ours] = [stackIn(app, "Theirs", THEIRS), stackIn(app, "Ours")];
  const outputBucket = new Bucket(theirs, "Drop", { bucketName: "drop", encryptionKey: new Key(theirs, "Key") });
  new BucketCipher(ours, "Cipher", { outputBucket, ...age("") });
  const actions = ["kms:Decrypt", "kms:GenerateDataKey"];
  expect(actionsOn(Template.fromStack(ours), "CipherFanOutTaskRole", `${THEIRS}:key/*`)).toEqual(actions);
  const { Statement } = resource(Template.fromStack(theirs), "Key").Properties.KeyPolicy;
  expect(Statement.at(-1).Condition).toEqual({
    StringEquals: { "aws:PrincipalTag/bucket-cipher": expect.any(String) },
    StringLike: { "kms:ViaService": "s3.*.amazonaws.com" },
  });
});

test.for(["inbox", "output"])("with two keys for the %s, the bucket's own is granted too", (side) => {
  const { stack, template } = synth((stack) => ({
    [`${side}BucketProps`]: { encryptionKey: new Key(stack, "Used") },
    [`${side}EncryptionKey`]: new Key(stack, "Named"),
  }));
  expect(actionsOn(template(), "CipherProcessObjectRole", "Used")).toContain("kms:Decrypt");
  expect(warnings(stack).join()).toContain(`${side}EncryptionKey is not the key that the bucket encrypts with`);
});

function indexEncryptionIn(stack) {
  const receiptEncryptionKey = Key.fromKeyArn(stack, "Far", `arn:aws:kms:eu-west-1:${OURS}:key/far`);
  const receiptBucket = Bucket.fromBucketName(stack, "Audit", "audit");
  new BucketCipher(stack, "Cipher", { receiptBucket, receiptEncryptionKey, deliverOnce: true });
  const template = Template.fromStack(stack);
  const [rule] = resource(template, "CipherReceiptIndex").Properties.BucketEncryption.ServerSideEncryptionConfiguration;
  return { rule, conditions: template.toJSON().Conditions };
}

test("the index takes the receipts' KMS key only in that key's region", () => {
  const algorithmIn = (region) =>
    indexEncryptionIn(stackIn(new App(), "Test", OURS, region)).rule.ServerSideEncryptionByDefault.SSEAlgorithm;
  expect(algorithmIn("us-east-1")).toBe("AES256");
  expect(algorithmIn("eu-west-1")).toBe("aws:kms");
});

test("in a stack with no region, CloudFormation makes that choice", () => {
  const { rule, conditions } = indexEncryptionIn(new Stack(new App(), "Test"));
  const [condition, ...choices] = rule["Fn::If"];
  expect(conditions[condition]).toEqual({ "Fn::Equals": [{ Ref: "AWS::Region" }, "eu-west-1"] });
  expect(choices.map((each) => each.ServerSideEncryptionByDefault.SSEAlgorithm)).toEqual(["aws:kms", "AES256"]);
});

test("a TopicPolicy beside the alarm topic lets alarms publish, and one for another topic does not", () => {
  const { stack, template } = synth((stack) => ({ alarmTopic: new Topic(stack, "Alarms") }));
  new TopicPolicy(stack, "Beside", { topics: [stack.node.findChild("Alarms")], enforceSSL: true });
  new TopicPolicy(stack, "Unrelated", { topics: [new Topic(stack, "Other")], enforceSSL: true });
  const allowing = all(template(), "AWS::SNS::TopicPolicy").map((policy) =>
    JSON.stringify(policy).includes("cloudwatch"),
  );
  expect(allowing).toEqual([true, false]);
});

test("a raw policy for the alarm topic gets a warning", () => {
  const { stack } = synth((stack) => ({ alarmTopic: new Topic(stack, "Alarms") }));
  new CfnTopicPolicy(stack, "Raw", {
    topics: [stack.node.findChild("Alarms").topicArn],
    policyDocument: { Statement: [] },
  });
  expect(warnings(stack).join()).toMatch(/Test.Raw replaces the default policy of alarmTopic/);
});

test("the result topic's KMS key can be used only through SNS", () => {
  const { template } = synth((stack) => ({ receipts: true, resultTopic: new Topic(stack, "Results") }));
  const grant = statementsOf(template(), "CipherProcessObjectRoleDefaultPolicy").find(({ Action }) =>
    /kms/.test(Action),
  );
  expect(grant.Condition.StringLike).toEqual({ "kms:ViaService": "sns.*.amazonaws.com" });
});
