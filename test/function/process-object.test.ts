import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { ageReference, bytes, IDENTITY, KEY, MiB, RECIPIENT, scratchFolder, xorReference } from "../support/data.ts";
import { eventFor, test } from "../support/world.ts";

const sample = (name) => JSON.parse(readFileSync(join(import.meta.dirname, "../../events", name), "utf8"));
const WRITES = /^(PutObject|CreateMultipartUpload) output/;

/** Only the settings that the function must be able to run on. */
const BARE = {
  QUEUE_URL: undefined,
  DEAD_LETTER_QUEUE_URL: undefined,
  STATE_MACHINE_ARN: undefined,
  CIPHER: undefined,
};

describe.for(["xor", "age"])("with %s", (stack) => {
  test("a repeated event writes nothing, and a new upload is written", async ({ deploy }) => {
    const world = await deploy(stack);
    world.upload("a", bytes(99));
    await world.enqueue(JSON.stringify(eventFor("a")));
    await world.drain();
    await world.notify("a");
    expect(world.proxy.matching(WRITES)).toHaveLength(1);
    expect(world.proxy.matching(/^GetObject/)).toHaveLength(1);

    world.upload("a", bytes(99), { contentType: "image/png" });
    await world.drain();
    expect(world.output("a").metadata["bc-source-type"]).toBe("image/png");
  });
});

test("a direct event's key is form-decoded once", async ({ deploy }) => {
  const world = await deploy("xor", BARE);
  world.upload("reports/café menu 1+1 %41.txt", Buffer.from("Some text"));
  await world.lambda().invoke(sample("s3-put.json"));
  await world.expectOutput("reports/café menu 1+1 %41.txt", Buffer.from("Some text"));
});

test("keys are never treated as paths or URLs", async ({ deploy }) => {
  const world = await deploy();
  const keys = ["../x", "a/./b", "a//b", "/lead", "q?x=1#y;z", "100%", "line\nbreak", "😀 &<>'\"", "not-a-folder/"];
  for (const key of keys) world.upload(key, bytes(20, key));
  await world.drain();
  for (const key of keys) await world.expectOutput(key, bytes(20, key));
});

test("with no dead-letter queue set, a bad message is a batch failure and its neighbour succeeds", async ({
  deploy,
}) => {
  const world = await deploy("xor", BARE);
  world.upload("a.txt", bytes(99));
  const event = sample("sqs-batch.json");
  event.Records[1].body = "not an S3 event";
  expect(await world.lambda().invoke(event)).toEqual({
    batchItemFailures: [{ itemIdentifier: event.Records[1].messageId }],
  });
  await world.expectOutput("a.txt", bytes(99));
});

test("test events, folder markers and deleted objects are skipped for a logged reason", async ({ deploy }) => {
  const world = await deploy();
  await world.enqueue(JSON.stringify(sample("s3-test-event.json")));
  world.upload("folder/", Buffer.alloc(0));
  world.upload("gone", bytes(99));
  world.store.deleteObject("inbox", "gone");
  await world.drain();
  expect(
    world
      .reports()
      .map(({ reason }) => reason)
      .sort(),
  ).toEqual(["folder marker", "since deleted", "test event"]);
  expect(world.store.objectsIn("output")).toEqual([]);
  expect(await world.deadLetters()).toEqual([]);
  expect(await world.queued()).toBe(0);
});

test("each object gets one log line and its metrics, and the key is fetched once", async ({ deploy }) => {
  const world = await deploy();
  world.isCold = true;
  for (const batch of ["ab", "c"]) {
    for (const key of batch) world.upload(key, bytes(50));
    await world.drain();
  }
  expect(world.reports().find(({ key }) => key === "c")).toMatchObject({ level: "INFO", bucket: "inbox", bytes: 50 });
  expect(world.reports()).toHaveLength(3);
  const metrics = world
    .lambda()
    .records()
    .findLast((record) => record._aws);
  expect(metrics).toMatchObject({
    service: "Test-Cipher",
    ObjectsEncrypted: 1,
    BytesEncrypted: 50,
    Lag: expect.any(Number),
  });
  expect(world.proxy.matching(/^GetSecretValue/)).toHaveLength(1);
});

test("the source's headers go into metadata, not onto the output", async ({ deploy }) => {
  const world = await deploy();
  const metadata = { owner: "ops", "bc-cipher": "forged" };
  world.upload("a", bytes(99), { contentType: "text/csv", contentEncoding: "gzip", metadata });
  await world.drain();
  await world.expectOutput("a", bytes(99));
  expect(world.output("a").contentEncoding).toBeUndefined();
  expect(world.output("a").metadata).toMatchObject({
    "bc-format": "1",
    "bc-cipher": "xor",
    "bc-source-size": "99",
    "bc-source-type": "text/csv",
    "bc-source-encoding": "gzip",
    "bc-user-owner": "ops",
    "bc-user-bc-cipher": "forged",
  });
});

test("metadata that does not fit is dropped, with a warning and a mark", async ({ deploy }) => {
  const world = await deploy();
  world.upload("a", bytes(99), { metadata: { big: "x".repeat(1900), small: "kept" } });
  await world.drain();
  const { metadata } = world.output("a");
  expect(metadata).toMatchObject({ "bc-dropped": "1", "bc-user-small": "kept" });
  expect(Object.entries(metadata).flat().join("").length).toBeLessThanOrEqual(2048);
  expect(world.lambda().lines.join()).toMatch(/WARN.*dropped metadata.*bc-user-big/);
});

test("filters, output names and the limit are applied", async ({ deploy }) => {
  const world = await deploy("routed");
  for (const key of ["in/a.txt", "in/a.png", "a.txt"]) world.upload(key, bytes(99));
  await world.drain();
  expect(world.store.objectsIn("output").map(({ key }) => key)).toEqual(["out/in/a.txt.enc"]);
  expect(world.output("out/in/a.txt.enc").body).toEqual(xorReference(bytes(99), KEY, { limit: 3 }));
  expect(world.output("out/in/a.txt.enc").metadata["bc-limit"]).toBe("3");
});

test("a large object's parts go side by side, each read and sent as it comes", async ({ deploy }) => {
  const world = await deploy();
  const data = bytes(33 * MiB);
  const held = [1, 2, 3].map((part) => world.proxy.hold(new RegExp(`^UploadPart .* #${part}`)));
  world.upload("a", data);
  const done = world.notify("a");
  for (const release of await Promise.all(held)) release();
  await done;
  await world.expectOutput("a", data);
  expect(world.proxy.matching(/^GetObject/)).toHaveLength(3);
});

test("a new small object takes four requests", async ({ deploy }) => {
  const world = await deploy();
  world.upload("a", bytes(4096));
  await world.drain();
  await world.expectOutput("a", bytes(4096));
  expect(world.proxy.calls.filter(({ bucket }) => bucket).map(({ line }) => line)).toEqual([
    "HeadObject output/a",
    "GetObject inbox/a",
    "PutObject output/a",
    "HeadObject inbox/a",
  ]);
});

test("an event's size is only a hint", async ({ deploy }) => {
  const world = await deploy();
  world.upload("a", bytes(1));
  world.upload("a", bytes(2 * MiB));
  await world.drain();
  await world.expectOutput("a", bytes(2 * MiB));
});

test("the small objects of a batch go side by side", async ({ deploy }) => {
  const world = await deploy();
  const held = [..."0123456789"].map((digit) => world.proxy.hold(new RegExp(`^PutObject output/small${digit}`)));
  for (const digit of "0123456789") world.upload(`small${digit}`, bytes(99));
  const draining = world.drain();
  for (const release of await Promise.all(held)) release();
  await draining;
  expect(world.store.objectsIn("output")).toHaveLength(10);
});

test("recipients can come from a file", async ({ deploy }) => {
  const file = join(scratchFolder(), "recipients.txt");
  writeFileSync(file, RECIPIENT);
  const world = await deploy("age", { AGE_RECIPIENTS: undefined, AGE_RECIPIENTS_FILE: file });
  world.upload("a", bytes(99));
  await world.drain();
  expect(await ageReference(world.output("a").body)).toEqual(bytes(99));
});

test.for([
  [{ OUTPUT_BUCKET: undefined }, /^OUTPUT_BUCKET is not set/],
  [{ CIPHER: "rot13" }, /^CIPHER must be xor or age or pgp/],
  [{ XOR_KEY_SECRET_ID: " " }, /^XOR_KEY_SECRET_ID is not set/],
  [{ XOR_LIMIT_BYTES: "1e3" }, /^XOR_LIMIT_BYTES must be/],
  [{ XOR_LIMIT_BYTES: "0" }, /^XOR_LIMIT_BYTES must be/],
  [{ REMOVE_SOURCE: "yes" }, /^REMOVE_SOURCE must be/],
  [{ CIPHER: "age" }, /^AGE_RECIPIENTS: no age recipient/],
  [{ CIPHER: "age", AGE_RECIPIENTS: IDENTITY }, /^AGE_RECIPIENTS: recipient 1: this is a private key/],
  [{ CIPHER: undefined, AGE_RECIPIENTS: RECIPIENT }, /set CIPHER to age/],
  [{ CIPHER: undefined, PGP_RECIPIENTS_FILE: "keys.asc" }, /set CIPHER to pgp/],
  [{ CIPHER: "pgp" }, /^PGP_RECIPIENTS_FILE is not set/],
  [{ CIPHER: "age", AGE_KMS_KEY_ARN: "alias/mine" }, /^AGE_KMS_KEY_ARN: not a KMS key's ARN/],
  [{ DECRYPT_KEY_SECRET_ID: "key", AGE_RECIPIENTS: RECIPIENT }, /are both set/],
  [{ OUTPUT_STORAGE_CLASS: "COLD" }, /^OUTPUT_STORAGE_CLASS must be/],
])("the bad setting %j is named", async ([env, message], { deploy }) => {
  const world = await deploy("xor", env);
  world.secrets.push(Buffer.from(IDENTITY.slice(20)));
  await expect(world.notify("a")).rejects.toThrow(message);
});
