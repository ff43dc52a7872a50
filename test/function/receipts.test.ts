import { createHash } from "node:crypto";
import { expect } from "vitest";
import { bytes, MiB, RECIPIENT } from "../support/data.ts";
import { KMS_KEY } from "../support/kms.ts";
import { encryptTo, fingerprintOf, fromBank } from "../support/pgp.ts";
import { s3Error } from "../support/proxy.ts";
import { eventFor, test } from "../support/world.ts";

const TEXT = Buffer.from("account,amount\n1,2\n");
const TIME = expect.stringMatching(/^\d{4}-.*Z$/);
const sha256 = (data) => createHash("sha256").update(data).digest("hex");
const receiptOf = (world, key) => world.receipts().find(({ source }) => source.key === key);

/** What S3 sends for the object as it is now. */
function eventBy(principalId, world, key, changes = {}) {
  const { etag, contentLength: size } = world.store.peekObject("inbox", key);
  const record = {
    eventTime: new Date().toISOString(),
    userIdentity: { principalId },
    requestParameters: { sourceIPAddress: "2001:db8::1" },
    s3: { bucket: { name: "inbox" }, object: { key, size, eTag: etag.slice(1, -1) } },
  };
  return { Records: [{ ...record, ...changes }] };
}

test("a receipt says who sent what, to which keys, and the hash that a partner can compare", async ({ deploy }) => {
  const world = await deploy("exchange");
  const message = await fromBank(TEXT);
  world.upload("to-bank/a.csv", TEXT);
  world.upload("from-bank/b.csv.PGP", message);
  world.upload("archive/c", TEXT);
  for (const { key } of world.sources) await world.lambda().invoke(eventBy("AWS:AIDAALICE", world, key));

  const described = (from, size, to) => ({
    format: 1,
    time: TIME,
    nameWasFree: true,
    route: from.split("/")[0],
    source: { bucket: "inbox", key: from, size, time: TIME, principal: "AWS:AIDAALICE", ip: "2001:db8::1" },
    output: { bucket: "output", key: to, size: world.output(to).body.length },
  });
  expect(world.receipts()).toEqual([
    {
      ...described("to-bank/a.csv", TEXT.length, "to-bank/a.csv.pgp"),
      result: "encrypted",
      cipher: "pgp",
      signer: await fingerprintOf("us"),
      recipients: [await fingerprintOf("partner")],
      sha256: sha256(world.output("to-bank/a.csv.pgp").body),
    },
    {
      ...described("from-bank/b.csv.PGP", message.length, "from-bank/b.csv"),
      result: "re-encrypted",
      cipher: "age",
      signer: await fingerprintOf("partner"),
      recipients: [RECIPIENT, KMS_KEY],
      sha256: sha256(message),
    },
    {
      ...described("archive/c", TEXT.length, "archive/c"),
      result: "encrypted",
      cipher: "age",
      recipients: [RECIPIENT],
    },
  ]);
});

test("a repeated event adds no receipt, a new upload does, and any name works", async ({ deploy }) => {
  const world = await deploy("exchange");
  const key = `archive/../a +%41\n<é>${"😀".repeat(250)}`;
  world.upload(key, TEXT);
  await world.drain();
  await world.notify(key);
  expect(world.receipts()).toHaveLength(1);
  world.upload(key, bytes(5));
  await world.drain();
  expect(world.receipts().map(({ source }) => [source.key, source.size])).toEqual([
    [key, TEXT.length],
    [key, 5],
  ]);
});

test("the uploader is named only if the event is of that very upload, in a fan-out too", async ({ deploy }) => {
  const world = await deploy("exchange");
  world.upload("archive/replaced", TEXT);
  const stale = eventBy("first", world, "archive/replaced");
  world.upload("archive/replaced", bytes(99));
  world.upload("archive/same bytes", TEXT);
  world.upload("archive/large", bytes(8 * MiB + 1));
  await world.lambda().invoke(stale);
  await world.lambda().invoke(eventBy("first", world, "archive/same bytes", { eventTime: "2020-01-01T00:00:00.000Z" }));
  await world.lambda().invoke(eventBy("large", world, "archive/large"));
  await world.drain();
  const uploaders = world.receipts().map(({ source }) => [source.key, source.principal ?? source.ip]);
  expect(uploaders).toEqual([
    ["archive/replaced", undefined],
    ["archive/same bytes", undefined],
    ["archive/large", "large"],
  ]);
});

test("a failure has one receipt however often it is tried, and its cure has another", async ({ deploy }) => {
  const world = await deploy("exchange");
  world.upload("from-bank/a.pgp", await encryptTo("us", TEXT));
  world.upload("stray", TEXT);
  await world.drain();
  await world.enqueue(JSON.stringify(eventFor("from-bank/a.pgp")));
  await world.drain();
  expect(receiptOf(world, "stray")).toMatchObject({ result: "failed", cause: expect.stringMatching(/no route/) });
  expect(receiptOf(world, "from-bank/a.pgp")).toMatchObject({
    route: "from-bank",
    cause: expect.stringMatching(/unsigned/),
  });

  world.upload("from-bank/a.pgp", await fromBank(TEXT));
  await world.drain();
  expect(world.receipts().map(({ result }) => result)).toEqual(["failed", "failed", "re-encrypted"]);
});

test.for(["to-bank/a", "from-bank/a.pgp"])(
  "when the receipt of %s cannot be written, the source stays, and a retry finds all that it should say",
  async (key, { deploy }) => {
    const world = await deploy("exchange");
    const upload = key.endsWith(".pgp") ? await fromBank(TEXT) : TEXT;
    const denial = world.proxy.on(/^PutObject receipts/, s3Error(403, "AccessDenied"), Infinity);
    world.upload(key, upload);
    await world.drain();
    expect(await world.deadLetters()).toMatchObject([{ cause: expect.stringMatching(/s3:..receipts.*access denied/) }]);
    expect(world.store.objectsIn("inbox").length).toBe(1);
    expect(world.receipts()).toEqual([]);

    denial.times = 0;
    await world.notify(key);
    const file = upload === TEXT ? world.output("to-bank/a.pgp").body : upload;
    expect(world.receipts().map((receipt) => receipt.sha256)).toEqual([sha256(file)]);
    expect(world.store.objectsIn("inbox")).toHaveLength(upload === TEXT ? 1 : 0);
  },
);

test("a receipt and its index take two more requests, and three when an output is replaced, in a fan-out too", async ({
  deploy,
}) => {
  const world = await deploy("exchange");
  const requestsOf = async (lambda, key) => {
    world.upload(key, bytes(99, world.proxy.calls.length));
    const before = world.proxy.calls.length;
    await lambda.invoke(eventBy("a", world, key));
    return world.proxy.calls.slice(before).filter(({ bucket }) => bucket).length;
  };
  const [off, on] = [world.anotherLambda({ RECEIPT_BUCKET: undefined }), world.lambda()];
  expect(await requestsOf(off, "archive/off")).toBe(4);
  expect(await requestsOf(off, "archive/off")).toBe(5);
  expect(world.proxy.matching(/receipts/)).toEqual([]);
  expect(await requestsOf(on, "archive/on")).toBe(6);
  expect(await requestsOf(on, "archive/on")).toBe(8);

  await world.drain();
  const before = world.proxy.matching(/ receipts/).length;
  world.upload("archive/on", bytes(8 * MiB + 1));
  await world.drain();
  expect(world.executions().length).toBe(1);
  expect(world.proxy.matching(/ receipts/).length - before).toBe(2);
});

test("an output from before receipts were on gets one, without being written again", async ({ deploy }) => {
  const world = await deploy("exchange");
  world.upload("archive/a", TEXT);
  await world.anotherLambda({ RECEIPT_BUCKET: undefined }).invoke(eventFor("archive/a"));
  await world.drain();
  await world.notify("archive/a");
  expect(world.receipts()).toMatchObject([{ result: "encrypted", output: { key: "archive/a" } }]);
  expect(world.proxy.matching(/^PutObject output/)).toHaveLength(1);
});
