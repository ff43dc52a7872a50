/** `put` and `get` from cron: what they say, what they skip, and the disks and limits that they meet. */
import { chmodSync, linkSync, mkdirSync, readdirSync, statSync, symlinkSync, utimesSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { whileDelivering } from "../support/cli.ts";
import { bytes, MiB, RECIPIENT } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { coarseDisk, failingDisk } from "../support/disk.ts";
import { exchange, json, TEXT } from "../support/exchange.ts";
import { cutBody, s3Error } from "../support/proxy.ts";
import { test, until } from "../support/world.ts";

const inInbox = (world) =>
  world.store
    .objectsIn("inbox")
    .map(({ key }) => key)
    .sort();
const lastLine = ({ stderr }) => stderr.trimEnd().split("\n").at(-1);
const modeOf = (path) => statSync(path).mode & 0o777;

async function withTree(deploy, ...names) {
  const world = await deploy();
  const home = workspaceOf(world);
  for (const name of names) home.write(name, name);
  return { world, ...home };
}

/** `files` has each upload's metadata. */
async function withOutputs(deploy, files) {
  const home = await withTree(deploy);
  for (const [key, metadata] of Object.entries(files)) home.world.upload(key, TEXT, { metadata });
  await home.world.drain();
  return home;
}

test("put and get end with a summary, which --quiet keeps and --json prints", async ({ deploy }) => {
  const { world, run, succeed, path } = await withTree(deploy, "d/a", "d/b", "d/c", "d/x.tmp");
  symlinkSync("gone", path("d/link"));
  world.proxy.on(/^PutObject output\/d\/c/, s3Error(403, "AccessDenied"));
  const put = await whileDelivering(world, run("put d --exclude *.tmp --wait --quiet"));
  expect(put.status).toBe(1);
  expect(put.stderr.split("\n")).toEqual([
    expect.stringMatching(/dangling/),
    expect.stringMatching(/d\/c: /),
    "2 uploaded, 1 skipped, 2 failed",
    "",
  ]);
  expect(lastLine(await succeed("get d/ -o back"))).toBe("2 saved, 0 skipped, 0 failed");
  expect(await succeed("get d/ -o back --skip-unchanged --quiet --json")).toMatchObject({
    text: '{"saved":0,"skipped":2,"failed":0,"unchanged":2}\n',
    stderr: "",
  });
  expect(await json(succeed("put d/a --json"))).toEqual({ uploaded: 1, skipped: 0, failed: 0 });
  expect((await run("get d/a --json")).status).toBe(2);
});

test("--exclude takes names at any depth, folders and paths, and --no-follow-symlinks skips links", async ({
  deploy,
}) => {
  const kept = ["d/cache.txt", "d/sub/build", "d/sub/top/b"];
  const excluded = ["d/.a.tmp", "d/sub/a.tmp", "d/sub/cache/a", "d/build/a", "d/top/b", "d/sub/c"];
  const { world, succeed, path } = await withTree(deploy, ...kept, ...excluded);
  symlinkSync("gone", path("d/dangling"));
  symlinkSync("../xor.key", path("d/outside"));
  const patterns = ["*.tmp", "cache", "build/", "top/b", "d/sub/c"].flatMap((pattern) => ["--exclude", pattern]);
  const { text } = await succeed(["put", "d", ...patterns, "--no-follow-symlinks", "--json"]);
  expect(inInbox(world)).toEqual(kept);
  expect(JSON.parse(text)).toEqual({ uploaded: 3, skipped: 8, failed: 0 });
});

test("put --skip-unchanged counts the outputs that are under former keys", async ({ deploy }) => {
  const { world, after } = await exchange(deploy);
  const put = async (changes) => {
    const { write, path, succeed } = after(changes);
    write("a", TEXT);
    utimesSync(path("a"), 1000, 1000);
    return succeed("put a --route plain --skip-unchanged --json");
  };
  await put();
  await world.drain();
  expect(await put()).toMatchObject({ text: expect.stringMatching(/"unchanged":1}/), stderr: "" });
  const warned = {
    text: expect.stringMatching(/"formerKeys":1/),
    stderr: expect.stringMatching(/bucket-cipher rekey/),
  };
  expect(await put({ plain: { CIPHER: "age", AGE_RECIPIENTS: RECIPIENT } })).toMatchObject(warned);
  world.keyText = `text:the next key\n${world.keyText}`;
  expect(await put()).toMatchObject(warned);
});

test("get skips an upload that records no time, until it is uploaded anew", async ({ deploy }) => {
  const { world, succeed } = await withOutputs(deploy, { "d/a": {} });
  const get = async () => (await json(succeed("get d/ -o back --skip-unchanged --json"))).saved;
  expect(await get()).toBe(1);
  expect(await get()).toBe(0);
  world.upload("d/a", Buffer.from(TEXT).reverse());
  world.sources[1].lastModified = new Date(world.sources[0].lastModified.getTime() + 1000);
  await world.drain();
  expect(await get()).toBe(1);
});

test.for([
  ["a disk with steps of 10 ms", "1600000000.123456", coarseDisk(0.01), "1600000000.133456"],
  ["a disk with steps of 2 s", "1600000001.5", coarseDisk(2), "1600000002.5"],
  ["a time before 1970", "-1000.123456", {}, "-1000.5"],
  ["a whole second, on a disk that can show more", "1600000000", {}, "1600000000.005"],
])("get skips under %s, and still sees a change", async ([, mtime, env, later], { deploy }) => {
  const { world, succeed, files } = await withOutputs(deploy, { "d/a": { mtime } });
  const get = async () => (await json(succeed("get d/ -o back --skip-unchanged --json", { env }))).saved;
  expect(await get()).toBe(1);
  expect(await get()).toBe(0);
  world.upload("d/a", TEXT, { metadata: { mtime: later } });
  await world.drain();
  expect(await get()).toBe(1);
  expect(files()).toEqual(["back/a"]);
});

test("a chmod is uploaded, and reaches a copy that was restored before", async ({ deploy }) => {
  const { world, succeed, path } = await withTree(deploy, "d/a");
  for (const mode of [0o644, 0o600]) {
    chmodSync(path("d/a"), mode);
    expect(await json(succeed("put d --skip-unchanged --json"))).toMatchObject({ uploaded: 1 });
    await world.drain();
    await succeed("get d/ -o back --skip-unchanged");
  }
  expect(modeOf(path("back/a"))).toBe(0o600);
});

test("modes are read as s3fs, rclone and version 0.5 write them", async ({ deploy }) => {
  const modes = { "d/s3fs": { mode: "33216" }, "d/older": { mode: "100700" }, "d/ours": { mode: "0100700" } };
  const { succeed, path } = await withOutputs(deploy, modes);
  await succeed("get d/ -o back");
  expect(["s3fs", "older", "ours"].map((name) => modeOf(path(`back/${name}`)))).toEqual([0o700, 0o700, 0o700]);
});

test("hard links, and two runs at once, are no clash", async ({ deploy }) => {
  const names = Array.from({ length: 30 }, (_, n) => [`d/${n}`, { mtime: "1000" }]);
  const { succeed, path } = await withOutputs(deploy, Object.fromEntries([...names, ["d/twin", { mtime: "1000" }]]));
  await succeed("get d/0 -o first");
  mkdirSync(path("back"));
  for (const name of ["0", "twin"]) linkSync(path("first"), path(`back/${name}`));
  expect(await json(succeed("get d/ -o back --skip-unchanged --json"))).toMatchObject({ unchanged: 2, failed: 0 });
  const runs = await Promise.all([1, 2].map(() => json(succeed("get d/ -o back --json"))));
  expect(runs).toEqual(Array(2).fill({ saved: 31, skipped: 0, failed: 0 }));
});

test("a disk that refuses times gets its files, and one warning", async ({ deploy }) => {
  const { succeed, files } = await withOutputs(deploy, { "d/a": {}, "d/b": {} });
  const { stderr } = await succeed("get d/ -o back", { env: failingDisk("utimes", "EPERM") });
  expect(files()).toEqual(["back/a", "back/b"]);
  expect(stderr.match(/time could not be set/g).length).toBe(1);
});

test("what a killed get leaves is not uploaded, and the next get removes it, but not while it runs", async ({
  deploy,
}) => {
  const { world, run, succeed, path, files } = await withOutputs(deploy, { "d/small": {} });
  world.upload("d/large", bytes(3 * MiB));
  await world.drain();
  world.proxy.on(/^GetObject output\/d\/large/, cutBody(2 * MiB, "stall"));
  mkdirSync(path("back"));
  const running = run("get d/large -o back/");
  await until(() => readdirSync(path("back")).length > 0);
  await succeed("get d/small -o back/");
  expect(files()).toEqual([expect.stringMatching(/\.part$/), "back/small"]);

  running.child.kill("SIGKILL");
  await running;
  expect(await json(succeed("put back --json"))).toEqual({ uploaded: 1, skipped: 1, failed: 0 });
  await succeed("get d/small -o back/");
  expect(files()).toEqual(["back/small"]);
});

test("a folder where a file belongs, and a file where a folder does, are named as such", async ({ deploy }) => {
  const { run, write } = await withOutputs(deploy, { "d/a": {}, "d/b/c": {} });
  for (const name of ["back/a/mine", "back/b"]) write(name, "stays");
  expect((await run("get d/ -o back")).stderr).toMatch(
    /back\/a is a folder, where a file.*move.*\n.*back\/b is a file, where/,
  );
});

test.for([2, 200])(
  "a file that has become %i bytes by its turn is uploaded as it is then",
  async (size, { deploy }) => {
    const { world, succeed, path } = await withTree(deploy, "a-file");
    const held = world.proxy.hold(/^DescribeStacks/);
    const running = succeed("put a-file --local");
    const release = await held;
    writeFileSync(path("a-file"), bytes(size));
    release();
    await running;
    expect(world.store.peekObject("inbox", "a-file").body).toEqual(bytes(size));
  },
);

test("throttling of every request fails no file, unless the user has limited the attempts", async ({ deploy }) => {
  const { world, run, write } = await withTree(deploy, ...Array.from({ length: 8 }, (_, n) => `d/${n}`));
  const tries = new Map();
  const throttle = (exchange) => {
    tries.set(exchange.call.line, (tries.get(exchange.call.line) ?? 0) + 1);
    return (tries.get(exchange.call.line) <= 5 ? s3Error(503, "SlowDown") : exchange.pass)(exchange);
  };
  world.proxy.on(/^PutObject inbox/, throttle, Infinity);
  write("config", "[default]\nmax_attempts = 2\n");
  for (const [env, count] of [
    [{ AWS_MAX_ATTEMPTS: "1" }, 1],
    [{ AWS_MAX_ATTEMPTS: "", AWS_CONFIG_FILE: "config" }, 2],
    [{ AWS_MAX_ATTEMPTS: "" }, 6],
  ]) {
    tries.clear();
    const { uploaded } = await json(run("put d --json", { env }));
    expect(uploaded).toEqual(count === 6 ? 8 : 0);
    expect(new Set(tries.values())).toEqual(new Set([count]));
  }
});

test("a disk that fails ends the run after 100 files in a row", async ({ deploy }) => {
  const { world, run } = await withOutputs(deploy, { "d/0": {} });
  for (let n = 1; n < 600; n++) world.store.restoreObject("output", { ...world.output("d/0"), key: `d/${n}` });
  const { stderr } = await run("get s3://output/d/ -o back", { env: failingDisk("datasync", "EIO") });
  expect(stderr).toMatch(/stopped, because 100 objects in a row got the error EIO/);
  expect(world.proxy.matching(/^GetObject output/).length).toBeLessThan(600);
});

test("put --skip-unchanged keeps within 256 open files", async ({ deploy }) => {
  const { world, shell } = await withTree(deploy, ...Array.from({ length: 400 }, (_, n) => `d/${n}`));
  // Slow answers keep as many requests in flight as the command allows.
  world.proxy.on(/^(Head|Put)Object/, (exchange) => void setTimeout(exchange.pass, 250), Infinity);
  const { text, stderr } = await shell("ulimit -n 256; bc put d --skip-unchanged --quiet --json");
  expect(JSON.parse(text), stderr).toEqual({ uploaded: 400, skipped: 0, failed: 0 });
});

test("a user who has no home folder can run the command", async ({ deploy }) => {
  const { succeed } = await withTree(deploy, "a");
  const script = `
    import os from "node:os";
    import { syncBuiltinESMExports } from "node:module";
    os.homedir = () => {
      if (!process.env.HOME) throw new Error("uv_os_homedir returned ENOENT");
      return process.env.HOME;
    };
    syncBuiltinESMExports();`;
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(script)}` };
  expect((await succeed("put a", { env })).stderr).toMatch(/^uploaded a/);
});
