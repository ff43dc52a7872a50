/** The command, on a stack with several routes. */
import { expect } from "vitest";
import { expectRefusal, whileDelivering } from "../support/cli.ts";
import { RECIPIENT } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { KMS_KEY } from "../support/kms.ts";
import { encryptTo, fingerprintOf, fromBank, keyPath, keyText } from "../support/pgp.ts";
import { test } from "../support/world.ts";

const json = async (running) => JSON.parse((await running).text);

test("routes shows each one's filter, work, destination and keys", async ({ deploy }) => {
  const world = await deploy("exchange");
  world.named.curve = keyText("expired");
  const { text } = await workspaceOf(world).succeed("routes");
  expect(text).toContain(
    [
      "from-bank",
      "  takes          from-bank/*.pgp from-bank/*.gpg",
      "  ignores        *.filepart",
      "  does           decrypt, check the signer, encrypt with age, remove the upload",
      "  writes         s3://output/from-bank/*, without the suffix",
      `  decrypts with  ${await fingerprintOf("us")}`,
      `  signer         ${await fingerprintOf("partner")}`,
      `  recipient      ${RECIPIENT}`,
      `  recipient      ${KMS_KEY}`,
    ].join("\n"),
  );
  expect(text).toMatch(/^insurer\n(.*\n){4} {2}decrypts with {2}not shown: .*public/m);
  expect(text.match(/^\S+/gm)).toEqual(["archive", "from-bank", "insurer", "moved", "plain", "to-bank"]);
});

test("put, ls, get, verify and backfill work across the routes, or on one", async ({ deploy }) => {
  const world = await deploy("exchange");
  const { run, succeed, write, read } = workspaceOf(world);
  write("a.csv", "one");
  write("plain/b", "two");
  write("c.csv.PGP", await fromBank("three"));
  const puts = ["put a.csv --route archive", "put plain", "put c.csv.PGP --route from-bank"];
  const sent = await whileDelivering(world, Promise.all(puts.map((put) => run(`${put} --wait`))));
  expect(sent.map(({ stderr, status }) => [stderr.split("\n").at(-2), status])).toEqual([
    ["encrypted s3://output/archive/a.csv", 0],
    ["encrypted s3://output/plain/b", 0],
    ["re-encrypted s3://output/from-bank/c.csv", 0],
  ]);
  expectRefusal(await run("put a.csv"), 2, /no route takes it; choose one with --route/);
  expectRefusal(await run("ls --route bank"), 2, /no route "bank"; the routes are archive, from-bank/);

  const listed = async (args) =>
    (await json(succeed(args))).objects.map(({ route, outputKey }) => `${route} ${outputKey}`);
  expect(await listed("ls --json")).toEqual(["archive archive/a.csv", "from-bank from-bank/c.csv", "plain plain/b"]);
  expect(await listed("ls --json --route plain")).toEqual(["plain plain/b"]);
  expect((await succeed("get c.csv --route from-bank")).text).toBe("three");
  await succeed(["get", "", "-o", "all", "-i", "age.key"]);
  expect(["archive/a.csv", "plain/b", "from-bank/c.csv"].map((name) => String(read(`all/${name}`)))).toEqual([
    "one",
    "two",
    "three",
  ]);

  world.store.deleteObject("output", "plain/b");
  expect(await json(succeed("verify --json --route archive -i age.key"))).toMatchObject({ checked: 1, problems: [] });
  expect(await json(run("verify --json"))).toMatchObject({
    checked: 3,
    problems: [{ key: "plain/b", route: "plain", state: "missing" }],
  });
  expect(await json(succeed("backfill --json --route plain"))).toEqual({ queued: 1 });
  await world.drain();
  expect(world.output("plain/b")).toBeDefined();
});

test("failures are checked for, retried and dismissed one at a time", async ({ deploy }) => {
  const world = await deploy("exchange");
  const { run, succeed } = workspaceOf(world);
  await succeed("status --check");
  for (const key of ["from-bank/a.pgp", "from-bank/b.pgp", "insurer/c.pgp", "stray"])
    world.upload(key, await encryptTo("us", Buffer.from("x")));
  await world.enqueue("malformed");
  await world.drain();
  const failing = async () =>
    (await world.deadLetters()).map(({ body }) => /"key":"(.*?)"/.exec(body)?.[1] ?? body).sort();
  expect(await run("status --check --route insurer")).toMatchObject({
    status: 1,
    text: expect.stringMatching(/1 failed\n.*insurer.c.pgp .*\n.*route insurer: /),
  });
  await succeed("status --check --route archive");

  expect((await succeed("retry from-bank/a.pgp")).text).toBe("1 failure queued again\n");
  expect(await failing()).toEqual(["from-bank/b.pgp", "insurer/c.pgp", "malformed", "stray"]);
  expect(await world.queued()).toBe(1);
  await succeed("dismiss from-bank/b stray --malformed");
  expect(await failing()).toEqual(["insurer/c.pgp"]);
  expect(world.store.objectsIn("inbox").length).toBe(4);
  expectRefusal(await run("dismiss stray"), 1, /stray: no failure by this name/);
  expectRefusal(await run("dismiss"), 2, /name the failures/);
});

test("the stack and the instance may come from the environment, and each alarm's command works as typed", async ({
  deploy,
}) => {
  const world = await deploy("exchange");
  const second = world.stack.outputs.map(([name, value]) => [name.replace("Cipher", "Second"), value]);
  const { run, succeed } = workspaceOf(world, [...world.stack.outputs, ...second]);
  await succeed("ls", { env: { BUCKET_CIPHER_INSTANCE: "Second" } });
  expectRefusal(await run("ls", { env: { BUCKET_CIPHER_STACK: "Other" } }), 1, /no stack Other/);

  const commands = world.stack.alarmTexts.map((text) => /`(.*)`/.exec(text)[1]);
  const ours = new Set(commands.flatMap((command) => /^npx bucket-cipher (.*)/.exec(command)?.[1] ?? []));
  expect(ours.size).toBe(3);
  expect(commands.filter((command) => !command.startsWith("npx "))).toEqual(
    Array(2).fill("aws logs tail logs --since 3h --region us-east-1"),
  );
  for (const args of ours) await succeed(args.replace("--stack Test", "--stack BucketCipher"));
});

test("a stack that version 0.2 deployed, which describes no route, still works", async ({ deploy }) => {
  const world = await deploy("decrypt, signers, stripped");
  const outputs = world.stack.outputs.filter(([name]) => !name.includes("RouteFor"));
  const { run, succeed, write } = workspaceOf(world, outputs);
  write("a.gpg", await fromBank("text"));
  expect((await whileDelivering(world, run("put a.gpg --wait"))).status).toBe(0);
  expect((await succeed("get a")).text).toBe("text");
  await succeed(`verify -i ${keyPath("us.private")}`);
  expect((await succeed("routes")).text).toMatch(/^default\n {2}takes +in\/\*\.gpg\n {2}does +not known until/);
  expectRefusal(await run("trace a"), 1, /keeps no receipts/);
  expectRefusal(await run("rekey"), 2, /does not say which keys it uses/);
});

test("trace tells a name's story, by either of its names, without reading other names' receipts", async ({
  deploy,
}) => {
  const world = await deploy("exchange");
  const { succeed } = workspaceOf(world);
  world.upload("from-bank/a.csv.PGP", await encryptTo("us", Buffer.from("x")));
  await world.drain();
  world.store.deleteObject("inbox", "from-bank/a.csv.PGP");
  world.upload("from-bank/a.csv.gpg", await fromBank("good"));
  for (let n = 0; n < 12; n++) world.upload(`archive/a.csv${n}`, "other");
  await world.drain();

  const before = world.proxy.matching(/^GetObject receipts/).length;
  const { text } = await succeed("trace from-bank/a.csv");
  expect(text).toMatch(
    /^\S+ {2}failed {2}from-bank\/a.csv.PGP {2}\(route from-bank\)\n.*cause +.*unsigned.*re-encrypted {2}from-bank\/a.csv.gpg.*signer +[\dA-F]{40}.*sha256 +[\da-f]{64}\n$/s,
  );
  expect(world.proxy.matching(/^GetObject receipts/).length - before).toBe(2);

  const found = async (args) => (await json(succeed(`trace ${args} --json`))).receipts.length;
  expect(await found("from-bank/a.csv.gpg")).toBe(1);
  expect(await found("--since 1h")).toBe(14);
  expect(await found("--since 7d --route archive")).toBe(12);
});

test("trace prints a stranger's name as text", async ({ deploy }) => {
  const world = await deploy("exchange");
  world.upload("\x1b[2Ja\n2026  encrypted  forged", "x");
  await world.drain();
  const { text } = await workspaceOf(world).succeed("trace --since 1h");
  expect(text.includes("\x1b")).toBe(false);
  expect(text.match(/^\S/gm).length).toBe(1);
  expect(text.includes("forged")).toBe(true);
});
