/** `put` on real folders. */
import { closeSync, openSync, statSync, symlinkSync, utimesSync, writeFileSync, writeSync } from "node:fs";
import { expect } from "vitest";
import { expectRefusal, whileDelivering } from "../support/cli.ts";
import { bytes, IDENTITY, KEY_HEX, MiB } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { keyText } from "../support/pgp.ts";
import { apiError } from "../support/proxy.ts";
import { test, until } from "../support/world.ts";

const inbox = ({ store }) =>
  store
    .objectsIn("inbox")
    .map(({ key }) => key)
    .sort();

test("a file that is overwritten in place is not committed, even with its time put back", async ({ deploy }) => {
  const world = await deploy();
  const { run, write, path } = workspaceOf(world);
  write("disk.img", bytes(16 * MiB + 1));
  utimesSync(path("disk.img"), 1000, 1000);
  const held = world.proxy.hold(/^UploadPart/);
  const running = run("put disk.img");
  const release = await held;
  const file = openSync(path("disk.img"), "r+");
  writeSync(file, "changed");
  closeSync(file);
  utimesSync(path("disk.img"), 1000, 1000);
  release();
  expectRefusal(await running, 1, /changed while it was being read/);
  expect(inbox(world)).toEqual([]);
  expect(statSync(path("disk.img")).size).toEqual(16 * MiB + 1);
});

test.runIf(process.platform === "linux")(
  "entries that cannot be read or named are named, and the rest are uploaded and waited for",
  async ({ deploy }) => {
    const world = await deploy();
    const { run, write, path } = workspaceOf(world);
    write("d/good.pdf", "hello");
    write(`d/${`${"x".repeat(250)}/`.repeat(5)}deep`, "hello");
    symlinkSync("nowhere", path("d/dangling"));
    symlinkSync("loop", path("d/loop"));
    writeFileSync(Buffer.concat([Buffer.from(path("d/caf")), Buffer.of(0xe9)]), "hello");
    const { status, stderr } = await whileDelivering(world, run("put d --wait"));
    for (const line of [
      /dangling: a dangling link, to nowhere/,
      /loop: .*form a loop/,
      /caf.: .*not UTF-8/,
      /deep: .*1,024 bytes/,
      /^encrypted .*good.pdf$/m,
    ]) {
      expect(stderr).toMatch(line);
    }
    expect(status).toBe(1);
    expect(inbox(world)).toEqual(["d/good.pdf"]);
    expect(world.store.peekObject("inbox", "d/good.pdf").contentType).toBe("application/pdf");
  },
);

test("private keys are pointed out, and on a terminal asked about", async ({ deploy }) => {
  const world = await deploy();
  const { succeed, write, inTerminal } = workspaceOf(world);
  const keys = {
    age: IDENTITY,
    pgp: keyText("us.private"),
    xor: `hex:${KEY_HEX}\n`,
    ssh: "-----BEGIN OPENSSH PRIVATE KEY-----\nb3Bl",
  };
  for (const [name, text] of Object.entries({
    ...keys,
    public: keyText("us"),
    notes: "AGE-SECRET-KEY-1 is how they start",
  }))
    write(`d/${name}`, text);
  const { stderr } = await succeed("put d --prefix backups");
  expect(stderr.match(/(?<=d\/)\w+(?= holds a private key)/g).sort()).toEqual(Object.keys(keys).sort());
  expect(stderr).toMatch(/warning: --prefix has no \/.*backupsd\//);

  world.store.clearObjects();
  await inTerminal("put d/age d/pgp d/notes", [/age holds.*\[y\/N\]/, "\r"], [/pgp holds.*\[y\/N\]/, "y\r"]);
  expect(inbox(world)).toEqual(["notes", "pgp"]);
});

test("standard input is uploaded under a name, and listed", async ({ deploy }) => {
  const world = await deploy();
  const { run, succeed } = workspaceOf(world);
  const data = bytes(16 * MiB + 1);
  expect((await whileDelivering(world, run("put - --name db/dump.sql --wait", { input: data }))).status).toBe(0);
  await world.expectOutput("db/dump.sql", data);
  expect((await succeed("ls db/")).text).toMatch(/^\d{4}-\S+Z +16\.0 MiB {2}db\/dump\.sql\n$/);
  expectRefusal(await run("put -"), 2, /needs a name/);
});

test("waiting shows a clock, can time out, and when interrupted says that the upload stands", async ({ deploy }) => {
  const world = await deploy();
  const { run, write, inTerminal } = workspaceOf(world);
  write("a", "hello");
  expect(await run("put a --wait --timeout 0.1")).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/a: timed out after 0.1 s/),
  });
  const screen = await inTerminal("put a --wait", [/waiting for 1 output +0:0/, "\x03"]);
  expect(screen).toMatch(/stopped waiting; the uploads are in the inbox/);
  expect(screen).not.toMatch(/discarded/);
});

test("put --wait and verify work for someone who may not read the hash key", async ({ deploy }) => {
  const world = await deploy("age");
  const { run, succeed, write } = workspaceOf(world);
  const denyUser = (exchange) =>
    exchange.call.caller === "test" ? apiError(400, "AccessDeniedException")(exchange) : exchange.pass();
  world.proxy.on(/^GetSecretValue/, denyUser, Infinity);
  write("a", "hello");
  expect((await whileDelivering(world, run("put a --wait"))).status).toBe(0);
  expect(await succeed("verify -i age.key")).toMatchObject({ text: "1 object checked, 0 problems\n", stderr: "" });
});

test("put --wait does not take an older output for that of a source that was deleted", async ({ deploy }) => {
  const world = await deploy("age");
  const { run, write } = workspaceOf(world);
  world.upload("a", Buffer.from("older"));
  await world.drain();
  world.store.deleteObject("inbox", "a");
  write("a", "newer");
  const running = run("put a --wait");
  await until(() => world.store.peekObject("inbox", "a"));
  world.store.deleteObject("inbox", "a");
  expect(await running).toMatchObject({ status: 1, stderr: expect.stringMatching(/deleted from the inbox before/) });
});

test("a link to a folder is not followed, and is named", async ({ deploy }) => {
  const world = await deploy();
  const { succeed, write, path } = workspaceOf(world);
  write("shared/a", "to be sent");
  write("private/b", "not to be sent");
  symlinkSync("../private", path("shared/link"));
  expect((await succeed("put shared")).stderr).toMatch(/skipped shared\/link, which is a link/);
  expect(inbox(world)).toEqual(["shared/a"]);
});

test("put --wait says what is likely when S3 has sent no event", async ({ deploy }) => {
  const world = await deploy();
  const { run, write } = workspaceOf(world);
  write("d/a", "one");
  write("d/b", "two");
  expect((await run("put d --wait --timeout 1")).stderr).not.toContain("backfill");
  world.proxy.on(/^HeadObject inbox/, ({ pass }) => pass(world.discardEvents()), Infinity);
  expect((await run("put d --wait --timeout 1")).stderr).toMatch(/first five minutes.*`bucket-cipher backfill d\/`/s);
});
