import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Encrypter } from "age-encryption";
import { expect } from "vitest";
import { ageReference, bytes, digest, MiB, RECIPIENT, scratchFolder, xorReference } from "../support/data.ts";
import { encryptTo, fromBank, keyPath, pgpReference } from "../support/pgp.ts";
import { eventFor, test } from "../support/world.ts";

const TEXT = Buffer.from("account,amount\n1,2\n");
const causes = async (world) => (await world.deadLetters()).map(({ cause }) => cause).sort();
const names = (world, bucket) =>
  world.store
    .objectsIn(bucket)
    .map(({ key }) => key)
    .sort();
const age = (world, key, seconds) => {
  const object = world.store.peekObject("inbox", key);
  object.lastModified = new Date(object.lastModified - 1000 * seconds);
};

test("each upload is treated as its own route says, and logs and metrics name the route", async ({ deploy }) => {
  const world = await deploy("exchange");
  world.upload("to-bank/a.csv", TEXT);
  world.upload("from-bank/S3.CSV.PGP", await fromBank(TEXT));
  world.upload("insurer/c.csv.gpg", await encryptTo("curve", TEXT));
  world.upload("archive/d", TEXT);
  world.upload("archive/moved/e", xorReference(TEXT));
  world.upload("plain/f", TEXT);
  await world.drain();

  const body = (key) => world.output(key).body;
  expect([
    await pgpReference(body("to-bank/a.csv.pgp")),
    await ageReference(body("from-bank/S3.CSV")),
    body("insurer/c.csv"),
    await ageReference(body("archive/d")),
    await ageReference(body("archive/moved/e")),
    xorReference(body("plain/f")),
  ]).toEqual(Array(6).fill(TEXT));
  expect(names(world, "inbox")).not.toContain("from-bank/S3.CSV.PGP");
  expect(Object.fromEntries(world.reports().map(({ route, result }) => [route, result]))).toEqual({
    "to-bank": "encrypted",
    "from-bank": "re-encrypted",
    insurer: "decrypted",
    archive: "encrypted",
    moved: "re-encrypted",
    plain: "encrypted",
  });
  const metric = world
    .lambda()
    .records()
    .find(({ _aws, route }) => _aws && route === "insurer");
  expect(metric).toMatchObject({ ObjectsDecrypted: 1 });
  expect(metric._aws.CloudWatchMetrics[0].Dimensions.flat().sort()).toEqual(["route", "service"]);
});

test("an upload that no route takes is a dead letter, unless it is to be ignored", async ({ deploy }) => {
  const world = await deploy("exchange");
  for (const key of ["stray.txt", "from-bank/a.zip", "from-bank/a.pgp.FILEPART"]) world.upload(key, TEXT);
  world.upload("folder/", "");
  await world.drain();
  await world.notify("since deleted");
  expect(await causes(world)).toEqual(Array(2).fill(expect.stringMatching(/^no route takes this name/)));
  expect(
    world
      .reports()
      .flatMap(({ reason }) => reason ?? [])
      .sort(),
  ).toEqual(["folder marker", "ignored suffix", "since deleted"]);

  const shared = world.anotherLambda({ INBOX_IS_SHARED: "true" });
  await shared.invoke(eventFor("stray.txt"));
  await expect(shared.invoke(eventFor("from-bank/a.zip"))).rejects.toThrow(/no route takes/);
  await world.anotherLambda({ UNMATCHED: "ignore" }).invoke(eventFor("from-bank/a.zip"));
  expect(names(world, "output")).toEqual([]);
});

test.for([
  ["a.pgp", "a.GPG"],
  ["a.GPG", "a.pgp"],
])("of two names with one output the newer wins, with events for %s and then %s", async (order, { deploy }) => {
  const world = await deploy("exchange");
  world.upload("insurer/a.pgp", await encryptTo("curve", Buffer.from("older")));
  world.upload("insurer/a.GPG", await encryptTo("curve", Buffer.from("newer")));
  world.upload("insurer/a.b.pgp", await encryptTo("curve", Buffer.from("another")));
  age(world, "insurer/a.pgp", 5);
  for (const name of order) await world.notify(`insurer/${name}`);
  expect(names(world, "output")).toEqual(["insurer/a"]);
  expect(String(world.output("insurer/a").body)).toBe("newer");
  expect(world.proxy.matching(/^PutObject output/)).toHaveLength(1);
});

test("a bad newer sibling fails under its own name, and the older one stays in the inbox", async ({ deploy }) => {
  const world = await deploy("exchange");
  world.upload("from-bank/a.pgp", await fromBank(TEXT));
  world.upload("from-bank/a.gpg", await encryptTo("us", TEXT));
  age(world, "from-bank/a.pgp", 5);
  await world.drain();
  expect(await world.deadLetters()).toMatchObject([
    { body: expect.stringContaining("a.gpg"), cause: expect.stringMatching(/^route from-bank: .*unsigned/) },
  ]);
  expect(names(world, "inbox").length).toBe(2);
  expect(names(world, "output")).toEqual([]);
});

test("a route has only its own keys, loads them when it has work, and fails alone", async ({ deploy }) => {
  const world = await deploy("exchange");
  world.isCold = true;
  world.upload("archive/a", TEXT);
  await world.drain();
  expect(world.proxy.matching(/^GetSecretValue/).map(({ input }) => input.SecretId)).toEqual([
    expect.stringMatching(/source-hash/),
  ]);

  delete world.named.old;
  world.upload("archive/moved/b", xorReference(TEXT));
  world.upload("insurer/for the bank.pgp", await fromBank(TEXT));
  world.upload("from-bank/good.pgp", await fromBank(TEXT));
  await world.drain();
  expect(await causes(world)).toEqual([
    expect.stringMatching(/^route insurer: .*encrypted to key ID/),
    expect.stringMatching(/^route moved: .*named-old.*ResourceNotFound/),
  ]);
  expect(names(world, "output")).toEqual(["archive/a", "from-bank/good"]);
});

test("a routes file of one's own is laid over the environment, and a bad route fails no other", async ({ deploy }) => {
  const file = join(scratchFolder(), "routes.json");
  const routes = {
    good: { INBOX_PREFIX: "good/", OUTPUT_SUFFIX: ".x" },
    expired: { INBOX_PREFIX: "expired/", CIPHER: "pgp", PGP_RECIPIENTS_FILE: keyPath("expired") },
    broken: { INBOX_PREFIX: "broken/", CIPHER: "rot13" },
  };
  writeFileSync(file, JSON.stringify(routes));
  const world = await deploy("xor", { ROUTES_FILE: file });
  for (const name of Object.keys(routes)) world.upload(`${name}/a`, TEXT);
  await world.drain();
  await world.expectOutput("good/a.x", TEXT);
  expect(await causes(world)).toEqual([
    expect.stringMatching(/^route broken: CIPHER must be/),
    expect.stringMatching(/^route expired: .*has expired/),
  ]);

  writeFileSync(file, JSON.stringify({ good: { REMOVE_SOURCE: true } }));
  await expect(world.anotherLambda().invoke(eventFor("a"))).rejects.toThrow(/^ROUTES_FILE: .*as text/);
});

test("a route's names can come from the environment, and are refused if they are not there", async ({ deploy }) => {
  const file = join(scratchFolder(), "routes.json");
  writeFileSync(file, JSON.stringify({ bank: { INBOX_PREFIX: { from: "IN" }, OUTPUT_PREFIX: { from: "OUT" } } }));
  const world = await deploy("xor", { ROUTES_FILE: file, IN: "in/", OUT: "bank/" });
  world.upload("in/a", TEXT);
  await world.drain();
  await world.expectOutput("bank/in/a", TEXT);
  await expect(world.anotherLambda({ OUT: undefined }).invoke(eventFor("in/a"))).rejects.toThrow(
    /^route bank: OUTPUT_PREFIX is needed at once/,
  );
});

test("encrypting again writes no plaintext, and commits nothing that fails its checks", async ({ deploy }) => {
  const world = await deploy("exchange");
  const data = bytes(9 * MiB);
  const good = await fromBank(data);
  const damaged = Buffer.from(good);
  damaged[damaged.length - 2] ^= 1;
  world.upload("from-bank/good.pgp", good);
  world.upload("from-bank/damaged.pgp", damaged);
  world.upload("from-bank/forged.pgp", await encryptTo("us", TEXT, { signer: "curve.private" }));
  await world.drain();

  expect(names(world, "output")).toEqual(["from-bank/good"]);
  expect(names(world, "inbox").length).toBe(2);
  expect(digest(await ageReference(world.output("from-bank/good").body))).toBe(digest(data));
  expect((await causes(world)).join()).toMatch(/integrity check.*signed by/);
  const written = world.proxy.matching(/^(UploadPart|PutObject)/).filter(({ body }) => body);
  expect(written.filter(({ body }) => body.includes(data.subarray(99, 131)) || body.includes(TEXT))).toEqual([]);
});

test("from XOR or age to age, a large object is shared among workers", async ({ deploy }) => {
  const world = await deploy("exchange");
  const data = bytes(8 * MiB + 70_001);
  const encrypter = new Encrypter();
  encrypter.addRecipient(RECIPIENT);
  const sealed = Buffer.from(await encrypter.encrypt(data));
  world.upload("archive/moved/xor", xorReference(data));
  world.upload("archive/moved/age", sealed);
  sealed[sealed.length - 99] ^= 1;
  world.upload("archive/moved/damaged", sealed);
  await world.drain();

  for (const name of ["xor", "age"]) {
    const { body, parts } = world.output(`archive/moved/${name}`);
    expect(digest(await ageReference(body))).toEqual(digest(data));
    expect(parts.length).toBe(2);
  }
  expect(world.output("archive/moved/damaged")).toBeUndefined();
  expect(await causes(world)).toEqual([expect.stringMatching(/^route moved: fan-out /)]);
  expect(
    world
      .receipts()
      .map(({ result }) => result)
      .sort(),
  ).toEqual(["failed", "re-encrypted", "re-encrypted"]);
});

test("a decrypted output gets its name's type, unless a browser would run that", async ({ deploy }) => {
  const world = await deploy("exchange");
  const opaque = [
    "a.html",
    "a.HTM",
    "a.svg",
    "a.svgz",
    "a.xhtml",
    "a.xml",
    "a.xsl",
    "a.js",
    "a.mjs",
    "a.mht",
    "a.rss",
    "csv",
  ];
  const types = {
    "a.csv": "text/csv",
    "a.PDF": "application/pdf",
    ...Object.fromEntries(opaque.map((name) => [name, "application/octet-stream"])),
  };
  const message = await encryptTo("curve", TEXT);
  for (const name of Object.keys(types)) world.upload(`insurer/${name}.pgp`, message, { contentType: "text/html" });
  await world.drain();
  const found = Object.keys(types).map((name) => [name, world.output(`insurer/${name}`).contentType]);
  expect(Object.fromEntries(found)).toEqual(types);
});

test("the key check names each route's key, and goes on past a route that it cannot check", async ({ deploy }) => {
  const file = join(scratchFolder(), "routes.json");
  const routes = {
    lost: {
      INBOX_PREFIX: "lost/",
      DECRYPT_KEY_SECRET_ID: "arn:aws:secretsmanager:us-east-1:000000000000:secret:key-named-us-abcdef",
    },
    old: { INBOX_PREFIX: "old/", CIPHER: "pgp", PGP_RECIPIENTS_FILE: keyPath("expired") },
  };
  writeFileSync(file, JSON.stringify(routes));
  const world = await deploy("exchange", { ROUTES_FILE: file, OUTPUT_BUCKET: "output" });
  delete world.named.us;
  await expect(world.lambda().invoke(world.stack.scheduledEvent)).rejects.toThrow(/^route lost: .*named-us/);
  expect(
    world
      .lambda()
      .records()
      .filter((record) => "KeyDaysLeft" in record),
  ).toMatchObject([
    { route: "old", key: expect.stringMatching(/[\dA-F]{40}/), KeyDaysLeft: expect.toSatisfy((days) => days <= 0) },
  ]);
});
