/** The CDK code in the manual compiles, synthesizes, and does what its heading says. */
import { execFileSync, spawnSync } from "node:child_process";
import { copyFileSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { scratchFolder } from "../support/data.ts";
import { OFFLINE_ENV, QUICK_START } from "../support/offline.ts";
import { isOnPath } from "../support/tools.ts";

const ROOT = join(import.meta.dirname, "../..");
const folder = scratchFolder(afterAll);

/** Each recipe is the body of a stack's constructor, in which these are at hand. */
const asProgram = (id, recipe) => `${recipe.match(/^import .*$/gm).join("\n")}
  import * as cdk from "aws-cdk-lib";
  import { app } from "./app.cjs";
  new (class extends cdk.Stack {
    constructor() {
      super(app, "${id}");
      const assumedBy = new cdk.aws_iam.AccountRootPrincipal();
      const producer = new cdk.aws_iam.Role(this, "Producer", { assumedBy });
      const consumer = new cdk.aws_iam.Role(this, "Consumer", { assumedBy });
      const { Code, Function, Runtime } = cdk.aws_lambda;
      const handler = new Function(this, "Handler", { runtime: Runtime.NODEJS_24_X, handler: "a.b", code: Code.fromInline(";") });
      const bucket = new cdk.aws_s3.Bucket(this, "Bucket");
      const secretArn = "arn:aws:secretsmanager:us-east-1:111111111111:secret:named-abcdef";
      const sshPublicKey = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIMl1l1bb1pbr0Ykd1N1hkDJcU1tDWWT6MhKkQZqfU0Lq";
      ${recipe.replace(/^import .*$/gm, "")}
    }
  })();`;

function recipesIn(page) {
  const sections = readFileSync(join(ROOT, "docs", page), "utf8").split(/^#+ /m);
  return sections.flatMap((section) =>
    [...section.matchAll(/```ts\n(.*?)```/gs)].map(([, code]) => ({ id: idOf(section.split("\n")[0]), code })),
  );
}

const idOf = (heading) => heading.replace(/[^a-z]/gi, "");
const read = (name) => readFileSync(join(folder, "cdk.out", name), "utf8");

function propertiesIn(heading, type) {
  const { Resources } = JSON.parse(read(`${idOf(heading)}.template.json`));
  return Object.values(Resources).flatMap(({ Type, Properties }) => (Type === type ? [Properties] : []));
}

beforeAll(() => {
  const write = (name, text) => writeFileSync(join(folder, name), text);
  const recipes = ["../README.md", ...readdirSync(join(ROOT, "docs"), { recursive: true })]
    .filter((name) => name.endsWith(".md"))
    .flatMap(recipesIn)
    .filter(({ code }) => code.includes("new BucketCipher("));
  for (const { id, code } of recipes) write(`${id}.cts`, asProgram(id, code));
  write("app.cts", 'import { App } from "aws-cdk-lib"; export const app = new App({ outdir: "cdk.out" });');
  write("main.cjs", `${recipes.map(({ id }) => `require("./${id}.cjs");`).join("")} require("./app.cjs").app.synth();`);
  for (const [name, key] of Object.entries({ bank: "partner", insurer: "curve", partner: "partner" })) {
    copyFileSync(join(ROOT, "test/keys", `${key}.asc`), join(folder, `${name}.asc`));
  }
  mkdirSync(join(folder, "node_modules"));
  for (const name of ["aws-cdk-lib", "constructs", "@types"]) {
    symlinkSync(join(ROOT, "node_modules", name), join(folder, "node_modules", name));
  }
  symlinkSync(ROOT, join(folder, "node_modules/bucket-cipher"));

  const run = (command, ...args) =>
    execFileSync(command, args, { cwd: folder, env: { PATH: process.env.PATH, ...OFFLINE_ENV }, encoding: "utf8" });
  const sources = readdirSync(folder).filter((name) => name.endsWith(".cts"));
  run(join(ROOT, "node_modules/.bin/tsc"), "--strict", "--module", "nodenext", "--skipLibCheck", ...sources);
  run(process.execPath, ...QUICK_START, "main.cjs");
});

test("a handler is told of each finished output", () => {
  const [notifications] = propertiesIn("Act on each finished output", "Custom::S3BucketNotifications");
  expect(notifications.BucketName.Ref).toMatch(/^CipherOutput/);
  expect(notifications.NotificationConfiguration.LambdaFunctionConfigurations).toMatchObject([
    { Events: ["s3:ObjectCreated:*"] },
  ]);
});

test("each prefix of one inbox has its own queue and its own recipient", () => {
  const heading = "Give each prefix a queue and a role of its own";
  const [{ NotificationConfiguration }] = propertiesIn(heading, "Custom::S3BucketNotifications");
  const routes = NotificationConfiguration.QueueConfigurations.map(({ Filter, QueueArn }) => [
    Filter.Key.FilterRules[0].Value,
    QueueArn["Fn::GetAtt"][0].replace(/Queue.*/, ""),
  ]);
  expect(routes).toEqual([
    ["bank/", "bank"],
    ["insurer/", "insurer"],
  ]);
  const layers = propertiesIn(heading, "AWS::Lambda::LayerVersion");
  expect(new Set(layers.map(({ Content }) => Content.S3Key)).size).toBe(2);
});

test("another account's bucket gets a statement for its owner", () => {
  const metadata = readdirSync(join(folder, "cdk.out")).filter((name) => /manifest|metadata/.test(name));
  expect(metadata.map(read).join("")).toMatch(/account 222222222222\. Its owner must add.*arn:aws:s3:::bank-drop/);
});

test("a reader keeps the old XOR secret", () => {
  const policies = propertiesIn("Keep old XOR outputs readable", "AWS::IAM::Policy");
  const consumer = policies.find(({ Roles }) => Roles[0].Ref.startsWith("Consumer"));
  expect(JSON.stringify(consumer)).toMatch(/GetSecretValue.*secret:named-abcdef/);
});

test("Athena's table has a column for every field of a stored receipt", () => {
  const { Columns, Location } = propertiesIn("Query receipts with Athena", "AWS::Glue::Table")[0].TableInput
    .StorageDescriptor;
  const { key, text } = JSON.parse(readFileSync(join(ROOT, "test/fixtures/format-1-receipt.json"), "utf8")).receipt;
  for (const [name, value] of Object.entries(JSON.parse(text))) {
    const { Type } = Columns.find(({ Name }) => Name === name);
    if (Type.startsWith("struct"))
      for (const field of Object.keys(value)) expect(Type).toContain(`${field.toLowerCase()}:`);
  }
  expect(`/${key}`.startsWith(Location["Fn::Join"][1].at(-1))).toBe(true);
});

test("an SFTP partner reaches its own two folders, and no secret", () => {
  const heading = "Let a partner send and collect over SFTP";
  const policy = propertiesIn(heading, "AWS::IAM::Policy").find(({ Roles }) => /^BankRole/.test(Roles[0].Ref));
  const text = JSON.stringify(policy.PolicyDocument);
  expect(
    text
      .match(/Cipher(Inbox|Output)\w+","Arn"\]\},"\/[^"]*/g)
      .map((arn) => arn.replace(/[\dA-F]{8}".*"/, ""))
      .sort(),
  ).toEqual([
    ...["", "*", "*.filepart", "*/"].map((name) => `CipherInbox/from-bank/${name}`),
    ...["", "*.pgp", "*/"].map((name) => `CipherOutput/to-bank/${name}`),
  ]);
  expect(text).not.toMatch(/secretsmanager|kms/);
});

test.runIf(isOnPath("cfn-lint"))("cfn-lint accepts every recipe", () => {
  const templates = readdirSync(join(folder, "cdk.out")).filter((name) => name.endsWith(".template.json"));
  // W3005 is the CDK's habit of naming a dependency twice.
  const { status, stdout } = spawnSync("cfn-lint", ["--ignore-checks", "W3005", "--template", ...templates], {
    cwd: join(folder, "cdk.out"),
  });
  expect(String(stdout).trim()).toBe("");
  expect(status).toBe(0);
});
