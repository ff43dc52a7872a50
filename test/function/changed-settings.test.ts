/** Settings change over the years. What an earlier deploy stored must not be judged by today's. */
import { createHash } from "node:crypto";
import { expect } from "vitest";
import { AGE, changing, DECRYPT, PGP, REMOVING, secret, TEXT, XOR } from "../support/changing.ts";
import { bytes, MiB } from "../support/data.ts";
import { encryptTo, fingerprintOf, fromBank, keyPath, pgpReference } from "../support/pgp.ts";
import { s3Error } from "../support/proxy.ts";
import { test } from "../support/world.ts";

const sha256 = (data) => createHash("sha256").update(data).digest("hex");

test("an upload is removed only once today's keys open its output, and the new file has a receipt", async ({
  deploy,
}) => {
  const world = await changing(deploy);
  world.upload("a", TEXT);
  await world.look(PGP);
  const first = world.output("a").body;
  await world.look({ ...PGP, PGP_RECIPIENTS_FILE: keyPath("partner"), ...REMOVING });
  expect(await pgpReference(world.output("a").body)).toEqual(TEXT);
  expect(world.isInInbox()).toBe(false);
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
  expect(world.output("a").metadata["bc-key-id"] === lost).toBe(false);
  expect(world.isInInbox()).toBe(false);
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
    expect(world.writes()).toBe(3);
    expect(world.store.objectsIn("inbox")).toEqual([]);
    expect(world.output("cut").body.length).toBeGreaterThan(body.length - 10);
  },
);

test("an older OpenPGP output's own packets show whom it is encrypted to", async ({ deploy }) => {
  const world = await changing(deploy);
  world.upload("a", TEXT);
  await world.look({ ...PGP, PGP_ARMOR: "true" });
  delete world.output("a").metadata["bc-subkeys"];
  await world.look({ ...PGP, PGP_ARMOR: "true", ...REMOVING });
  expect(world.writes()).toBe(1);
  expect(world.isInInbox()).toBe(false);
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
  expect(world.writes()).toBe(1);
  expect(world.isInInbox()).toBe(false);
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
  expect(world.receipts().map(({ result }) => result)).toEqual(["encrypted"]);
  expect(await world.deadLetters()).toEqual([]);
  world.store.deleteObject("work", world.store.objectsIn("work")[0].key);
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
