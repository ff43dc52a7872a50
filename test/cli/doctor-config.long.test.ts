/** `doctor --config`, against the outputs of synthesized templates. */
import { Duration } from "aws-cdk-lib";
import { Bucket } from "aws-cdk-lib/aws-s3";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { expect } from "vitest";
import { expectRefusal } from "../support/cli.ts";
import { RECIPIENT } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { exchange, json } from "../support/exchange.ts";
import { keyPath } from "../support/pgp.ts";
import { s3Error } from "../support/proxy.ts";
import { resolverFor } from "../support/stack.ts";
import { synth } from "../support/synth.ts";
import { test } from "../support/world.ts";

const SECRET = "arn:aws:secretsmanager:us-east-1:000000000000:secret:ours-abcdef";
const AGE = { ageRecipients: [RECIPIENT] };

async function doctorOn(deploy, props, edit = (value) => value) {
  const world = await deploy();
  const resolve = resolverFor(world.proxy.endpoint);
  const { Outputs } = synth(props).template().toJSON();
  const outputs = Object.entries(Outputs).map(([key, { Value }]) => [key, edit(resolve(Value))]);
  const { run, write } = workspaceOf(world, outputs);
  const doctor = (context, flags = "") => {
    write("cdk.json", JSON.stringify({ context }));
    return run(`doctor --config cdk.json ${flags}`.trim());
  };
  const losses = async (context) =>
    (await json(doctor(context, "--json"))).losses.map(({ names, protection }) => `${names}: ${protection}`);
  return { world, doctor, losses };
}

test("a forgotten cipher fails, and the settings that were deployed pass", async ({ deploy }) => {
  const { doctor } = await doctorOn(deploy, { ageKmsKey: "create" });
  const forgotten = await doctor({});
  expect(forgotten.text).toMatch(/does: encrypt with age → encrypt with XOR.*every name would lose a real cipher/s);
  expect(forgotten.status).toBe(1);
  expect(await doctor({ ageKmsKey: "create" })).toMatchObject({ status: 0, text: "0 changes, 0 protections lost\n" });
});

test("each protection of a route is noticed, and a gain is not a loss", async ({ deploy }) => {
  const out = { prefix: "out/", pgpRecipients: [keyPath("partner")], deliverOnce: true };
  const incoming = { prefix: "in/", pgpSigners: [keyPath("partner")], ...AGE };
  const { losses, doctor } = await doctorOn(deploy, (stack) => {
    const secret = Secret.fromSecretCompleteArn(stack, "Ours", SECRET);
    const routes = {
      out: { ...out, pgpSigningKey: secret, uniqueNames: true },
      in: { ...incoming, decryptWith: secret, keepVersions: Duration.days(400) },
    };
    return { receipts: true, routes };
  });
  const same = {
    out: { ...out, pgpSigningKey: SECRET, uniqueNames: true },
    in: { ...incoming, decryptWith: SECRET, keepVersions: "400d" },
  };
  expect((await doctor({ receipts: true, routes: same })).text).toBe("0 changes, 0 protections lost\n");

  const bare = { out: { ...out, deliverOnce: false }, in: { prefix: "in/", decryptWith: SECRET, keepVersions: "30d" } };
  expect(await losses({ routes: bare })).toEqual([
    "*: receipts",
    "in/*: a real cipher",
    "in/*: the signer check",
    "in/*: kept versions (400 days, and then 30)",
    "out/*: signing",
    "out/*: deliverOnce",
    "out/*: uniqueNames",
  ]);
  expect(await losses({ receiptBucket: "another", routes: same })).toEqual([expect.stringMatching(/a new history/)]);

  const better = { out: { ...same.out, pgpRecipients: [keyPath("curve")] }, in: { ...same.in, keepVersions: "2y" } };
  const gain = await doctor({ receipts: true, routes: better });
  expect(gain.text).toMatch(/route in: keeps versions: 400 days → 730 days.*route out: recipients: \w{40} → \w{40}/s);
  expect(gain.status).toBe(0);
});

test("a name loses its cipher by going to another route", async ({ deploy }) => {
  const bank = { prefix: "bank/", suffixes: [".csv"], ...AGE };
  const rest = { outputPrefix: "rest/" };
  const { losses } = await doctorOn(deploy, { routes: { bank, rest } });
  expect(await losses({ routes: { rest } })).toEqual(["bank/*.csv: a real cipher"]);
  expect(await losses({ routes: { bank, rest, staff: { prefix: "bank/staff/" } } })).toEqual([
    "bank/staff/*.csv: a real cipher",
  ]);
  expect(await losses({ routes: { bank: { prefix: "bank/", suffix: ".csv", ...AGE }, rest } })).toEqual([
    "bank/*.CSV: a real cipher",
  ]);
  // With no route, an upload fails, and nothing is written under a weaker cipher.
  expect(await losses({ routes: { other: { prefix: "other/" } } })).toEqual([]);
});

test("a rename is said to create a new key", async ({ deploy }) => {
  const { doctor } = await doctorOn(deploy, { ageKmsKey: "create" });
  const renamed = await doctor({ routes: { vault: { ageKmsKey: "create" } } });
  expect(renamed.text).toMatch(/route vault: would get a new KMS key, not that of route default/);
  expect(renamed.status).toBe(0);
  expect((await doctor({ routes: { default: { ageKmsKey: "create" } } })).text).not.toMatch(/KMS key/);
});

test("a forgotten receiptBucket is a new history", async ({ deploy }) => {
  const { losses } = await doctorOn(deploy, (stack) => ({
    receiptBucket: Bucket.fromBucketName(stack, "Theirs", "audit"),
  }));
  expect(await losses({ receipts: true })).toEqual([expect.stringMatching(/a new history/)]);
  expect(await losses({ receiptBucket: "audit" })).toEqual([]);
});

test("for a stack of version 0.5, the lifecycle rules show keepVersions", async ({ deploy }) => {
  const asOlder = (value) => value.replace(/,"existing":\[\]|,"keepVersionsDays":\d+/, "");
  const { world, losses, doctor } = await doctorOn(deploy, { keepVersions: Duration.days(30) }, asOlder);
  const rule = `<Filter><Prefix></Prefix></Filter><Status>Enabled</Status><Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>
    <NoncurrentVersionExpiration><NoncurrentDays>30</NoncurrentDays></NoncurrentVersionExpiration>`;
  const body = `<LifecycleConfiguration><Rule>${rule}</Rule></LifecycleConfiguration>`;
  world.proxy.on(/^ListObjects/, ({ send }) => send({ status: 200, body }), 2);
  expect(await losses({})).toEqual(["*: kept versions (30 days, and then none)"]);
  world.proxy.on(/^ListObjects/, s3Error(403, "AccessDenied"));
  expectRefusal(await doctor({}), 1, /could not check which routes keep old versions/);
});

test("a file that a deploy would refuse is refused", async ({ deploy }) => {
  const { doctor } = await doctorOn(deploy, {});
  expectRefusal(await doctor({ ageRecipient: RECIPIENT }), 1, /write ageRecipients/);
  expectRefusal(await doctor({ pgpRecipients: ["gone.asc"] }), 1, /gone.asc: no such file/);
  expectRefusal(await doctor({ stackName: "Other" }), 1, /no stack Other/);
});

test("verify says when a route has gone back to XOR, and does not advise rekey", async ({ deploy }) => {
  const { after } = await exchange(deploy, "archive/a");
  const { succeed } = after({ archive: { like: "plain", INBOX_PREFIX: "archive/" } });
  const { stderr } = await succeed("verify -i age.key");
  expect(stderr).toMatch(/^1 under a real cipher, on a route that now uses XOR/);
  expect(stderr).not.toMatch(/rekey/);
  expect(await json(succeed("verify --json"))).toMatchObject({ routeNowXor: 1 });
});
