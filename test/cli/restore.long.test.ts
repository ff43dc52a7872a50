/** A restore gives the right bytes of the newest upload, in the file of that name and no other. */
import { lstatSync, mkdirSync, symlinkSync } from "node:fs";
import { expect } from "vitest";
import { RECIPIENT } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { failingDisk } from "../support/disk.ts";
import { exchange, TEXT } from "../support/exchange.ts";
import { eventFor, test } from "../support/world.ts";

async function flipABit({ forward, send }) {
  const answer = await forward();
  answer.body[0] ^= 1;
  send(answer);
}

test.for([
  ["get plain/ -o back --skip-unchanged", {}],
  ["get plain/ -o back", { plain: { OUTPUT_PREFIX: "v2/" } }],
  ["get plain/a -o back", { plain: { OUTPUT_PREFIX: "v2/" } }],
  ["get plain/a -o back --range 0-", {}],
  ["get plain/a -o back --raw --tail 1KiB", {}],
  ["rekey", { plain: { OUTPUT_PREFIX: "v2/", CIPHER: "age", AGE_RECIPIENTS: RECIPIENT } }],
])("%s notices a bit that flips on the way, after the change %j", async ([command, changes], { deploy }) => {
  const { world, after } = await exchange(deploy, "plain/a");
  const { run, files } = after(changes);
  world.proxy.on(/^GetObject output/, flipABit, Infinity);
  const { status, stderr } = await run(command);
  expect(stderr).toContain("do not match the object's CRC32");
  expect(status).toBe(1);
  expect(files()).toEqual([]);
});

test.for(["a/", "z/"])(
  "after rekey, a restore gives the newer upload, which is under %s",
  async (prefix, { deploy }) => {
    const { world, after } = await exchange(deploy);
    world.upload("plain/a", "old");
    world.sources[0].lastModified = new Date("2020-01-01");
    await world.drain();
    world.upload("plain/a", "new");
    world.discardEvents();
    await world.anotherLambda({ OUTPUT_PREFIX: prefix, AWS_ACCESS_KEY_ID: "renamed" }).invoke(eventFor("plain/a"));
    const { succeed, read } = after({ plain: { OUTPUT_PREFIX: "v3/", CIPHER: "age", AGE_RECIPIENTS: RECIPIENT } });
    await succeed("rekey");
    world.output("plain/a").lastModified = new Date(Date.now() + 60_000);
    // The older output arrives last.
    world.proxy.on(/^GetObject output\/plain/, ({ pass }) => setTimeout(pass, 100), Infinity);
    await succeed("get plain/ -o back -i age.key");
    expect(String(read("back/a"))).toBe("new");
    expect((await succeed("get plain/a -i age.key")).text).toBe("new");
  },
);

test.for([
  ["get logs/ -o logs", "logs/latest", "latest", "feb"],
  ["get logs/latest -o logs/", "logs/latest", "latest", "feb"],
  ["get logs/ -o logs", "logs/here/feb", "here", "."],
])("%s writes %s through no link", async ([command, key, link, target], { deploy }) => {
  const world = await deploy();
  const { run, write, read, path } = workspaceOf(world);
  world.upload(key, "January");
  await world.drain();
  write("logs/feb", "February");
  symlinkSync(target, path(`logs/${link}`));
  const { status, stderr } = await run(command);
  expect(stderr).toContain(`logs/${link} is a symbolic link`);
  expect(status).toBe(1);
  expect(String(read("logs/feb"))).toBe("February");
});

test("a path that the user types may be a link", async ({ deploy }) => {
  const { succeed, path, read } = await exchange(deploy, "plain/a");
  mkdirSync(path("real"));
  symlinkSync("real", path("back"));
  await succeed("get plain/ -o back");
  expect(read("real/a")).toEqual(TEXT);
  expect(lstatSync(path("back")).isSymbolicLink()).toBe(true);
});

test("a file that cannot be synced to the disk never gets its name", async ({ deploy }) => {
  const { run, files } = await exchange(deploy, "plain/a");
  expect((await run("get plain/a -o a", { env: failingDisk("datasync", "EIO") })).status).toBe(1);
  expect(files()).toEqual([]);
});
