/** Outputs as a release stored them. Never change a fixture: every later version must open each one. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { workspaceOf } from "../support/deployment.ts";
import { test } from "../support/world.ts";

const FOLDER = join(import.meta.dirname, "../fixtures");

function restore(world, name) {
  const fixture = JSON.parse(readFileSync(join(FOLDER, name), "utf8"));
  for (const [bucket, object] of Object.entries({ inbox: fixture.source, output: fixture.output })) {
    const body = Buffer.from(object.body, "base64");
    world.store.restoreObject(bucket, { ...object, body, lastModified: new Date(object.lastModified) });
  }
  return fixture;
}

test.for(readdirSync(FOLDER))("%s opens, and is still seen as up to date", async (name, { deploy }) => {
  const world = await deploy("age");
  world.mayHoldDigests = true;
  const { keyFlag, keyText, source, output, plaintext = source.body, hashKey, kms } = restore(world, name);
  world.hashKey = hashKey ?? world.hashKey;
  // What moto's KMS was asked when the fixture was made, and what it answered.
  if (kms) world.proxy.on(/^Decrypt/, ({ send }) => send({ status: 200, body: JSON.stringify(kms.answer) }));
  const { succeed, write } = workspaceOf(world);
  if (keyText) write("stored.key", keyText);
  expect((await succeed(`get ${output.key}${keyText ? ` ${keyFlag} stored.key` : ""}`)).stdout.toString("base64")).toBe(
    plaintext,
  );
  expect(world.proxy.matching(/^Decrypt/).map(({ input }) => input)).toEqual(kms ? [kms.request] : []);

  // With the hash key at hand, the id itself must match.
  if (hashKey) delete world.output(output.key).metadata["bc-source-time"];
  await world.notify(source.key);
  expect(world.reports()).toMatchObject([{ reason: "up to date" }]);
});

test("verify points out a digest in an older output, until that is written again", async ({ deploy }) => {
  const world = await deploy("age");
  const { output } = restore(world, "format-1-age.json");
  const { succeed } = workspaceOf(world);
  expect((await succeed("verify")).stderr).toMatch(/warning: stored.txt: its metadata holds a digest of the plaintext/);
  const { problems, withDigests, checked } = JSON.parse((await succeed("verify --json")).text);
  expect(problems).toEqual([]);
  expect(withDigests).toEqual(["stored.txt"]);
  expect(checked).toBe(1);
  world.store.deleteObject("output", output.key);
  await world.notify(output.key);
  expect((await succeed("verify")).stderr).not.toMatch(/digest/);
});

test.for(["format-1-receipt.json", "format-1-origin-pgp.json"])(
  "the receipt in %s is found, and still counts as a delivery",
  async (name, { deploy }) => {
    const world = await deploy("age", {
      RECEIPT_BUCKET: "receipts",
      DELIVER_ONCE: "true",
      AWS_ACCESS_KEY_ID: "with receipts",
    });
    const { receipt, source, output } = restore(world, name);
    world.store.putObject("receipts", receipt.key, Buffer.from(receipt.text));
    const { succeed } = workspaceOf(world, [...world.stack.outputs, ["CipherReceiptBucket", "receipts"]]);
    expect(JSON.parse((await succeed(`trace ${source.key} --json`)).text).receipts).toEqual([JSON.parse(receipt.text)]);
    await world.notify(source.key);
    world.store.deleteObject("output", output.key);
    await world.notify(source.key);
    expect(world.reports().map(({ reason }) => reason)).toEqual(["up to date", "delivered already"]);
    expect(world.proxy.matching(/^(PutObject|CreateMultipartUpload)/)).toEqual([]);
  },
);
