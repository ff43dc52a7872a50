import { execFileSync, spawnSync } from "node:child_process";
import { globSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "vitest";
import cdkJson from "../../cdk.json" with { type: "json" };
import { RECIPIENT, scratchFolder } from "../support/data.ts";
import { KMS_KEY } from "../support/kms.ts";
import { OFFLINE_ENV } from "../support/offline.ts";
import { keyPath } from "../support/pgp.ts";

/** Runs the app as the CDK's command does. */
function synthApp(settings, topLevel = {}, homeContext = {}) {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "cdk.json"), `\uFEFF${JSON.stringify({ ...cdkJson, ...topLevel })}`);
  writeFileSync(join(cwd, ".cdk.json"), JSON.stringify({ context: homeContext }));
  const env = {
    ...OFFLINE_ENV,
    HOME: cwd,
    CDK_OUTDIR: cwd,
    CDK_CONTEXT_JSON: JSON.stringify({ ...homeContext, ...cdkJson.context, ...settings }),
  };
  const result = spawnSync(process.execPath, [join(import.meta.dirname, "../../dist/infra/app.cjs")], {
    cwd,
    env,
    encoding: "utf8",
  });
  return { ...result, template: () => readFileSync(join(cwd, "BucketCipher.template.json"), "utf8") };
}

test("settings are read as cdk.json holds them and as -c gives them", () => {
  const { status, stderr, template } = synthApp({
    ageRecipients: `${RECIPIENT},${RECIPIENT}`,
    inboxBucket: "my-inbox",
    fanOutAbove: "2GiB",
    memorySize: "768",
    maxConcurrency: 5,
    removeSource: "true",
    alarmTopic: "arn:aws:sns:us-east-1:111111111111:alerts",
  });
  expect(status, stderr).toBe(0);
  for (const text of [
    '"CIPHER": "age"',
    "my-inbox",
    '"2147483648"',
    '"MemorySize": 768',
    '"REMOVE_SOURCE"',
    ":alerts",
    "CipherInboxBucket",
  ]) {
    expect(template()).toContain(text);
  }
});

test("another project's context is ignored, and a setting of ours from outside is pointed out", () => {
  const keySecret = "arn:aws:secretsmanager:us-east-1:111111111111:secret:mine-abcdef";
  const settings = {
    keySecret,
    secretEncryptionKey: KMS_KEY,
    outputBucket: "theirs",
    outputBucketAccount: "222222222222",
  };
  const { status, stderr, template } = synthApp(settings, {}, { vpcId: "vpc-1", prefix: "theirs/" });
  expect(status, stderr).toBe(0);
  expect(stderr).toMatch(/^bucket-cipher: the setting prefix comes from .*\.cdk\.json, outside this project\n$/);
  const text = template().replace(/\s/g, "");
  expect(text).toContain(`{"Action":"kms:Decrypt","Effect":"Allow","Resource":"${KMS_KEY}"}`);
  expect(text).toContain('"Tags":[{"Key":"bucket-cipher"');
});

test.for([
  [{ ageKmsKey: "create" }, {}, "ageKmsKey"],
  [{ ageKmsKey: "create" }, { ageKmsKey: "create" }, undefined],
  [{ ageKmsKey: "create" }, { ageRecipients: [RECIPIENT] }, undefined],
  [{ routes: '{"a": {"ageKmsKey": "create"}}' }, { routes: { a: {} } }, "the cipher of route a"],
  [{ removeSource: true }, {}, undefined],
])("with -c %j over a file of %j, the cipher that comes from -c alone is %s", ([flags, context, setting]) => {
  const { stderr } = synthApp({ ...context, ...flags }, { context });
  expect(/warning: (.*) comes from -c alone/.exec(stderr)?.[1]).toBe(setting);
});

test("a list may follow -c with commas, or as JSON", () => {
  const files = [keyPath("partner"), keyPath("curve")];
  const [plain, ...others] = [files, files.join(), JSON.stringify(files)].map((pgpRecipients) =>
    synthApp({ pgpRecipients }).template(),
  );
  expect(others).toEqual([plain, plain]);
});

test("under a strict umask, Lambda can still read the bundles and the layer", () => {
  const installed = scratchFolder();
  const script = `umask 027; cp -r --no-preserve=mode "$0/dist" .; ln -s "$0/node_modules" .; "$1" dist/infra/app.cjs`;
  const CDK_CONTEXT_JSON = JSON.stringify({ pgpRecipients: [keyPath("partner")] });
  const env = { ...OFFLINE_ENV, PATH: process.env.PATH, HOME: installed, CDK_OUTDIR: "out", CDK_CONTEXT_JSON };
  execFileSync("sh", ["-c", script, join(import.meta.dirname, "../.."), process.execPath], { cwd: installed, env });
  const files = globSync(`${installed}/out/asset.*/**/*.*`);
  expect(files.map((file) => basename(file))).toEqual(expect.arrayContaining(["index.mjs", "pgp-recipients.asc"]));
  expect(files.filter((file) => (statSync(file).mode & 0o444) !== 0o444)).toEqual([]);
});

test.for([
  [{ outputEncryptionKey: "alias/mine" }, {}, /by its alias; give the key's ARN/],
  [{ ageKmsKey: "Create" }, {}, /ageKmsKey: must be "create" or a complete ARN/],
  [{ pgpRecipients: '["a.asc"' }, {}, /setting pgpRecipients: not valid JSON/],
  [{ ageRecipient: RECIPIENT }, {}, /unknown setting "ageRecipient"; write ageRecipients; the settings are prefix, /],
  [{}, { ageRecipients: [RECIPIENT] }, /move ageRecipients inside "context"/],
  [{ ageRecipients: "" }, {}, /no age recipient/],
  [{ removeSource: "yes" }, {}, /setting removeSource: must be true or false/],
  [{ fanOutAbove: "2GB" }, {}, /setting fanOutAbove/],
])("a mistake is one clear line, with $2", ([settings, topLevel, message]) => {
  const { status, stderr } = synthApp(settings, topLevel);
  expect(status).toBe(1);
  expect(stderr.split("\n").length).toBe(2);
  expect(stderr).toMatch(message);
});
