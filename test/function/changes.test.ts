/** Settings change over the years. What an earlier deploy stored must not be judged by today's. */
import { createHash } from "node:crypto";
import { expect } from "vitest";
import { ageReference, bytes, IDENTITY, MiB, RECIPIENT } from "../support/data.ts";
import { encryptTo, fingerprintOf, fromBank, keyPath, pgpReference } from "../support/pgp.ts";
import { s3Error } from "../support/proxy.ts";
import { eventFor, test } from "../support/world.ts";

const TEXT = bytes(9892);
const sha256 = (data) => createHash("sha256").update(data).digest("hex");
const secret = (name) => `secret-named-${name}`;

const XOR = { CIPHER: "xor", XOR_KEY_SECRET_ID: secret("xor") };
const AGE = { CIPHER: "age", AGE_RECIPIENTS: RECIPIENT };
const PGP = { CIPHER: "pgp", PGP_RECIPIENTS_FILE: keyPath("curve"), PGP_SIGNING_KEY_SECRET_ID: secret("us") };
const DECRYPT = { DECRYPT_KEY_SECRET_ID: secret("us") };
const REMOVING = { REMOVE_SOURCE: "true" };
const ONCE = { DELIVER_ONCE: "true" };

/** Gives the world `look(settings, name)`: one event, under a deploy with receipts and these settings. */
async function changing(deploy) {
  const world = await deploy("exchange");
  world.named.xor = "text:the first key";
  const lambdas = new Map();
  world.look = (settings, key = "a", event = eventFor(key)) => {
    const id = JSON.stringify(settings);
    const env = { ROUTES_FILE: undefined, OUTPUT_BUCKET: "output", AWS_ACCESS_KEY_ID: "changed", ...settings };
    if (!lambdas.has(id)) lambdas.set(id, world.anotherLambda(env));
    return lambdas.get(id).invoke(event);
  };
  world.writes = () => world.proxy.matching(/^(PutObject|CompleteMultipartUpload) output/).length;
  world.isInInbox = (key = "a") => world.store.peekObject("inbox", key) !== undefined;
  return world;
}

test("an upload is removed only once today's keys open its output, and the new file has a receipt", async ({
  deploy,
}) => {
  const world = await changing(deploy);
  world.upload("a", TEXT);
  await world.look(PGP);
  const first = world.output("a").body;
  await world.look({ ...PGP, PGP_RECIPIENTS_FILE: keyPath("partner"), ...REMOVING });
  expect([await pgpReference(world.output("a").body), world.isInInbox()]).toEqual([TEXT, false]);
  expect(world.receipts()).toMatchObject([
    { recipients: [await fingerprintOf("curve")], sha256: sha256(first) },
    { recipients: [await fingerprintOf("partner")], sha256: sha256(world.output("a").body) },
  ]);
});

test("a key that was replaced a moment ago is not taken for today's", async ({ deploy }) => {
  const world = await changing(deploy);
  world.proxy.on(/^DeleteObject inbox/, s3Error(403, "AccessDenied"));
  world.upload("a", TEXT);
  await expect(world.look({ ...XOR, ...REMOVING })).rejects.toThrow(/access denied/);
  const { "bc-key-id": lost } = world.output("a").metadata;
  world.named.xor = "text:the second key";
  await world.look({ ...XOR, ...REMOVING });
  expect([world.output("a").metadata["bc-key-id"] === lost, world.isInInbox()]).toEqual([false, false]);
});

test.for([
  ["XOR", XOR],
  ["age", AGE],
  ["OpenPGP", PGP],
  ["decrypted OpenPGP", DECRYPT],
])(
  "%s: a whole output lets its upload go, and one that is cut short is written again",
  async ([, settings], { deploy }) => {
    const world = await changing(deploy);
    for (const key of ["whole", "cut"]) {
      world.upload(key, settings === DECRYPT ? await encryptTo("us", TEXT) : TEXT);
      await world.look(settings, key);
    }
    const { body, metadata } = world.output("cut");
    world.store.putObject("output", "cut", body.subarray(0, -100), undefined, metadata);
    for (const key of ["whole", "cut"]) await world.look({ ...settings, ...REMOVING }, key);
    expect([world.writes(), world.store.objectsIn("inbox")]).toEqual([3, []]);
    expect(world.output("cut").body.length).toBeGreaterThan(body.length - 10);
  },
);

test("an older OpenPGP output's own packets show whom it is encrypted to", async ({ deploy }) => {
  const world = await changing(deploy);
  world.upload("a", TEXT);
  await world.look({ ...PGP, PGP_ARMOR: "true" });
  delete world.output("a").metadata["bc-subkeys"];
  await world.look({ ...PGP, PGP_ARMOR: "true", ...REMOVING });
  expect([world.writes(), world.isInInbox()]).toEqual([1, false]);
});

test("a delete that fails writes nothing twice, and is no failure of the delivery", async ({ deploy }) => {
  const world = await changing(deploy);
  world.upload("a", TEXT);
  for (const fault of [s3Error(501, "NotNow"), s3Error(403, "AccessDenied")]) {
    world.proxy.on(/^DeleteObject inbox/, fault);
    await expect(world.look({ ...PGP, ...REMOVING })).rejects.toThrow(/DeleteObject/);
    world.output("a").lastModified = world.sources[0].lastModified;
  }
  await world.look({ ...PGP, ...REMOVING });
  expect([world.writes(), world.isInInbox()]).toEqual([1, false]);
  expect(world.receipts()).toMatchObject([{ result: "encrypted" }]);
  expect(world.reports().map(({ result, step }) => step ?? result)).toEqual([
    "encrypted",
    "remove",
    "remove",
    "skipped",
  ]);
});

test("a fan-out that cannot delete its job file has still delivered", async ({ deploy }) => {
  const world = await deploy("exchange");
  world.proxy.on(/^DeleteObject work/, s3Error(403, "AccessDenied"));
  world.upload("archive/a", bytes(8 * MiB + 1));
  await world.drain();
  expect([world.receipts().map(({ result }) => result), await world.deadLetters()]).toEqual([["encrypted"], []]);
  world.store.deleteObject("work", world.store.objectsIn("work")[0].key);
});

test("deliverOnce holds after a collection and a change of route, and not for a new upload", async ({ deploy }) => {
  const world = await changing(deploy);
  world.upload("a", TEXT);
  await expect(world.look({ ...DECRYPT, ...ONCE })).rejects.toThrow(/not encrypted/);
  await world.look({ ...PGP, ...ONCE });
  world.store.deleteObject("output", "a");
  await world.look({ ...PGP, ...ONCE });
  world.hashKey = "the hash key has been replaced too";
  await world.look({ ...AGE, ...ONCE, OUTPUT_PREFIX: "new/" });
  expect([world.writes(), world.reports().at(-1).reason]).toEqual([1, "delivered already"]);

  world.upload("a", TEXT);
  world.sources[1].lastModified = new Date(world.sources[0].lastModified.getTime() + 1000);
  await world.look({ ...AGE, ...ONCE, OUTPUT_PREFIX: "new/" });
  expect(await ageReference(world.output("new/a").body, IDENTITY)).toEqual(TEXT);
});

test("deliverOnce keeps an upload that it may not write again, and says why", async ({ deploy }) => {
  const world = await changing(deploy);
  world.upload("a", TEXT);
  await world.look(PGP);
  await world.look({ ...AGE, ...ONCE, ...REMOVING });
  expect([world.writes(), world.isInInbox()]).toEqual([1, true]);
  expect(world.reports().at(-1).reason).toMatch(/the upload is kept, because its output is under former keys/);
  await expect(world.look({ ...AGE, ...ONCE, RECEIPT_BUCKET: undefined })).rejects.toThrow(/needs RECEIPT_BUCKET/);
});

test("a late receipt goes by what the output records, and not by today's settings", async ({ deploy }) => {
  const world = await changing(deploy);
  const before = { ...PGP, INBOX_SUFFIX: ".csv", STRIP_SUFFIX: "true" };
  world.proxy.on(/^PutObject receipts/, s3Error(403, "AccessDenied"));
  world.upload("a.csv", TEXT);
  await expect(world.look(before, "a.csv")).rejects.toThrow(/access denied/);
  world.store.deleteObject("inbox", "a.csv");

  const after = { PGP_SIGNING_KEY_SECRET_ID: secret("curve"), INBOX_SUFFIX: undefined, INBOX_SUFFIXES: ".txt,.csv" };
  await world.look({ ...before, ...after }, "a.txt");
  expect(world.receipts()).toMatchObject([
    {
      source: { key: "a.csv", size: TEXT.length },
      signer: await fingerprintOf("us"),
      sha256: sha256(world.output("a").body),
    },
  ]);
});

test("a failure is pinned on the upload that was read", async ({ deploy }) => {
  const world = await deploy("exchange");
  const [unsigned, signed] = [await encryptTo("us", TEXT), await fromBank(TEXT)];
  world.upload("from-bank/a.pgp", unsigned);
  world.proxy.on(/^GetObject inbox/, async ({ forward, send }) => {
    const answer = await forward();
    world.upload("from-bank/a.pgp", signed);
    send(answer);
  });
  await world.drain();
  expect(world.receipts().map(({ result, source }) => [result, source.size])).toEqual([
    ["failed", unsigned.length],
    ["re-encrypted", signed.length],
  ]);
});

test("an upload that a newly versioned bucket hides is tried again, and a deleted one is not", async ({ deploy }) => {
  const world = await deploy("xor");
  const eventOf = (key, ageMs = 0) => {
    const [record] = eventFor(key).Records;
    record.s3.object.versionId = "3HL4kqtJ";
    return JSON.stringify({ Records: [{ ...record, eventTime: new Date(Date.now() - ageMs).toISOString() }] });
  };
  const marker = ({ send }) => send({ status: 404, headers: { "x-amz-delete-marker": "true" } });
  world.proxy.on(/^HeadObject inbox\/deleted/, marker, Infinity);
  for (const body of [eventOf("deleted"), eventOf("long gone", 16 * 60_000), eventOf("hidden")])
    await world.enqueue(body);
  await world.drain();
  expect(Object.fromEntries(world.reports().map(({ key, result }) => [key, result]))).toEqual({
    deleted: "skipped",
    "long gone": "skipped",
    hidden: "retrying",
  });

  await world.enqueue(eventOf("last try"));
  await world.deliver(({ Records }) => ({
    Records: Records.map((record) => ({ ...record, attributes: { ApproximateReceiveCount: "8" } })),
  }));
  expect([world.reports().at(-1).reason, await world.queued(), await world.deadLetters()]).toEqual([
    "since deleted",
    1,
    [],
  ]);
});

test.for([
  ["written", {}, false],
  ["left alone", {}, true],
  ["removed", REMOVING, true],
])("a hidden upload is tried again while an older one with its output is %s", async ([, more, isDone], { deploy }) => {
  const world = await changing(deploy);
  const siblings = { ...AGE, INBOX_SUFFIXES: ".txt,.csv", STRIP_SUFFIX: "true" };
  world.upload("a.txt", TEXT);
  if (isDone) await world.look(siblings, "a.txt");
  const [record] = eventFor("a.csv").Records;
  record.s3.object.versionId = "3HL4kqtJ";
  const event = { Records: [{ ...record, eventTime: new Date().toISOString() }] };
  await expect(world.look({ ...siblings, ...more }, "a.csv", event)).rejects.toThrow(/S3 does not show this upload/);
});

test("the topic hears of every receipt, and its refusal does not let an upload be delivered twice", async ({
  deploy,
}) => {
  const world = await changing(deploy);
  const settings = { ...AGE, ...ONCE, RESULT_TOPIC_ARN: "arn:aws:sns:us-east-1:000000000000:results" };
  const told = [];
  // The proxy takes every call of a query API for this one.
  world.proxy.on(
    /^DescribeStacks/,
    ({ send }) =>
      send({ status: 403, body: "<ErrorResponse><Error><Code>AuthorizationError</Code></Error></ErrorResponse>" }),
    2,
  );
  world.proxy.standing.DescribeStacks = async ({ read, call, send }) => {
    await read();
    told.push(Object.fromEntries(new URLSearchParams(String(call.body))));
    send({ status: 200, body: "<PublishResponse><PublishResult/></PublishResponse>" });
  };
  for (const key of ["collected", "a"]) {
    world.upload(key, TEXT);
    await expect(world.look(settings, key)).rejects.toThrow(/Publish .*results: AuthorizationError/);
  }
  world.store.deleteObject("output", "collected");
  for (const key of ["collected", "a", "a"]) await world.look(settings, key);
  expect([world.writes(), told.map(({ Message }) => JSON.parse(Message))]).toEqual([2, [world.receipts().at(-1)]]);
  expect(Object.values(told[0])).toEqual(expect.arrayContaining(["route", "default", "result", "encrypted"]));
});
