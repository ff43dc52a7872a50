/** Runs the scripts of docs/guides/incidents.md as they are written, with the AWS CLI on MinIO, and checks the outcome. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import * as S3 from "@aws-sdk/client-s3";
import * as openpgp from "openpgp";
import { describe, expect } from "vitest";
import { PUBLIC_KEYS } from "../../local/address.ts";
import { secret } from "../support/changing.ts";
import { whileDelivering } from "../support/cli.ts";
import { scratchFolder } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { scriptsIn } from "../support/manual.ts";
import { startMinio } from "../support/minio.ts";
import { fingerprintOf, fromBank, keyPath, keyText, pgpReference } from "../support/pgp.ts";
import { has } from "../support/tools.ts";
import { eventFor, test } from "../support/world.ts";

const PAGE = "docs/guides/incidents.md";
const BUCKETS = ["inbox", "output", "receipts", "index"];
const VARIABLES = { INBOX_BUCKET: "inbox", OUTPUT_BUCKET: "output", INDEX_BUCKET: "index" };

const commands = { ...S3 };

async function versionedMinio() {
  const { s3, env } = await startMinio();
  const call = (name, input) => s3.send(new commands[`${name}Command`](input));
  for (const Bucket of [...BUCKETS, PUBLIC_KEYS]) await call("CreateBucket", { Bucket });
  for (const Bucket of ["inbox", "output", "receipts"]) {
    await call("PutBucketVersioning", { Bucket, VersioningConfiguration: { Status: "Enabled" } });
  }

  /** Every version in every bucket. A delete marker has an empty body. */
  async function everything() {
    const found = [];
    for (const Bucket of BUCKETS) {
      const { Versions = [], DeleteMarkers = [] } = await call("ListObjectVersions", { Bucket });
      for (const { Key } of DeleteMarkers) found.push({ url: `${Bucket}/${Key}`, body: Buffer.alloc(0) });
      for (const { Key, VersionId } of Versions) {
        const { Body, Metadata } = await call("GetObject", { Bucket, Key, VersionId });
        found.push({ url: `${Bucket}/${Key}`, body: Buffer.from(await Body.transformToByteArray()), Metadata });
      }
    }
    return found;
  }
  const put = (Bucket, Key, Body) => call("PutObject", { Bucket, Key, Body });
  return {
    env,
    put,
    everything,
    shellEnv: { ...env, ...VARIABLES, HOME: process.env.HOME, AWS_CA_BUNDLE: env.NODE_EXTRA_CA_CERTS },
  };
}

async function expectSuccess(running) {
  const { status, stderr } = await running;
  expect(status, stderr).toBe(0);
}

const hasTools = has("minio") && has("aws") && has("jq");

describe.runIf(hasTools)("a key has leaked", async () => {
  if (!hasTools) return;
  const { env, put, everything, shellEnv } = await versionedMinio();

  /** Our key signs, decrypts, and is a recipient of what we send. */
  async function deployWith(world, ourKey) {
    const file = join(scratchFolder(), "recipients.asc");
    const recipients = keyText("partner") + keyText(ourKey);
    writeFileSync(file, recipients);
    await put(PUBLIC_KEYS, ourKey, recipients);
    const routes = (PGP_RECIPIENTS_FILE) => ({
      "to-bank": {
        INBOX_PREFIX: "to-bank/",
        CIPHER: "pgp",
        PGP_RECIPIENTS_FILE,
        PGP_SIGNING_KEY_SECRET_ID: secret("ours"),
        DELIVER_ONCE: "true",
      },
      "from-bank": { INBOX_PREFIX: "from-bank/", DECRYPT_KEY_SECRET_ID: secret("ours") },
    });
    writeFileSync(`${file}.json`, JSON.stringify(routes(file)));
    const lambda = world.anotherLambda({
      ROUTES_FILE: `${file}.json`,
      OUTPUT_BUCKET: "output",
      INTENT_BUCKET: "index",
    });
    const described = Object.entries(routes(`s3://${PUBLIC_KEYS}/${ourKey}`)).map(([name, variables], index) => [
      `CipherRouteFor${index}`,
      JSON.stringify({ name, variables }),
    ]);
    const outputs = [...world.stack.outputs.filter(([key]) => !key.includes("RouteFor")), ...described];
    const deliver = (key, body) => put("inbox", key, body).then(() => lambda.invoke(eventFor(key)));
    return { deliver, ...workspaceOf(world, outputs, undefined, shellEnv) };
  }

  async function openedBy(key) {
    const opened = [];
    for (const { url, body } of await everything()) {
      if (await pgpReference(body, key).catch(() => false)) opened.push(url);
    }
    return opened;
  }

  test("after the steps, the leaked key opens no version in any bucket, and has signed no waiting payment", async ({
    deploy,
  }) => {
    const world = await deploy("exchange", env);
    world.named.ours = keyText("us.private");
    const before = await deployWith(world, "us");
    for (const day of ["Monday", "Tuesday"]) {
      await before.deliver("to-bank/pay é.csv", day);
      await before.deliver("from-bank/statement", await fromBank(day));
    }
    expect(await openedBy("us.private")).toHaveLength(4);

    world.named.ours = keyText("curve.private") + keyText("us.private");
    const { shell, write, succeed } = await deployWith(world, "curve");
    write("leaked.key", keyText("us.private"));
    write("new.key", keyText("curve.private"));
    const [rekey, ...rest] = scriptsIn(PAGE, "A key has leaked");
    const { stderr } = await shell(rekey);
    const [, advised] = /`bucket-cipher (rekey .*?)`/.exec(stderr);
    await expectSuccess(shell(`bc ${advised}`));
    await expectSuccess(shell(`set -e; ${rest.join("")}`));

    expect(await openedBy("us.private")).toEqual([]);
    const payment = (await everything()).find(({ url }) => url === "output/to-bank/pay é.csv");
    const { data, signatures } = await openpgp.decrypt({
      message: await openpgp.readMessage({ binaryMessage: payment.body }),
      decryptionKeys: await openpgp.readPrivateKey({ armoredKey: keyText("partner.private") }),
      verificationKeys: await openpgp.readKey({ armoredKey: keyText("curve") }),
    });
    expect(data).toBe("Tuesday");
    expect(await signatures[0].verified).toBe(true);
    expect(payment.Metadata["bc-signer"]).toBe(await fingerprintOf("curve"));
    expect((await succeed("get from-bank/statement")).text).toBe("Tuesday");
  });
});

describe.runIf(hasTools)("a file must be erased everywhere", async () => {
  if (!hasTools) return;
  const { env, put, everything, shellEnv } = await versionedMinio();

  test("after the steps, every bucket is as it was before the file came", async ({ deploy }) => {
    const [name, other] = ["insurer/jo's payslip.pgp", "insurer/jo's payslip.pgp.pgp"];
    const world = await deploy("exchange", { ...env, DELIVER_ONCE: "true", INTENT_BUCKET: "index" });
    const { shell, succeed } = workspaceOf(world, undefined, undefined, { ...shellEnv, NAME: name });
    const deliver = async (key, body) => {
      await put("inbox", key, body);
      await world.enqueue(JSON.stringify(eventFor(key)));
      await world.drain();
    };
    const encrypted = async (text) => (await succeed(`encrypt -R ${keyPath("curve")}`, { input: text })).stdout;
    await deliver(other, await encrypted("kept"));
    const untouched = await everything();
    await deliver(name, await encrypted("March"));
    await deliver(name, "not encrypted");
    await whileDelivering(world, succeed("retry"));
    await world.drain();
    await succeed(["dismiss", name]);
    await deliver(name, await encrypted("April"));
    const { records } = JSON.parse((await succeed(["trace", name, "--json"])).text);
    expect(new Set(records.map(({ kind }) => kind))).toEqual(new Set(["receipt", "index entry", "intent", "decision"]));

    await expectSuccess(shell(`set -e; ${scriptsIn(PAGE, "A file must be erased everywhere").join("")}`));

    expect(await everything()).toEqual(untouched);
  });
});
