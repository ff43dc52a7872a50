import { crc32 } from "node:zlib";
import { expect } from "vitest";
import { crc32ToBase64 } from "../../lib/transfer/framing.ts";
import { expectRefusal, whileDelivering } from "../support/cli.ts";
import { bytes, MiB } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { s3Error } from "../support/proxy.ts";
import { test, until } from "../support/world.ts";

test("a failure shows in put --wait and status, and retry mends it", async ({ deploy }) => {
  const world = await deploy();
  const { run, succeed, write } = workspaceOf(world);
  const status = async () => JSON.parse((await succeed("status --local --json")).text);
  const name = "bad\x1b[2J\u009b\u202e";
  for (const file of [name, "good"]) write(`dir/${file}`, bytes(99));
  const denial = world.proxy.on(/^PutObject output\/dir\/bad/, s3Error(403, "AccessDenied"), Infinity);

  const put = await whileDelivering(world, run("put dir --wait"));
  expect(put.status).toBe(1);
  expect(put.stderr).toMatch(/^bucket-cipher: dir\/bad.*access denied/m);
  expect(put.stderr).toMatch(/^encrypted s3:\/\/output\/dir\/good$/m);

  for (let n = 0; n < 11; n++) await world.enqueue(`malformed ${n}`);
  expect(await status()).toMatchObject({
    pending: 11,
    failed: 1,
    failures: [{ key: `dir/${name}`, cause: expect.stringMatching(/denied/) }],
  });
  await world.drain();
  const shown = await succeed("status");
  expect(shown.text).toMatch(/^0 pending\n12 failed\n.*dir\/bad\\u001b\[2J\\u009b\\u202e .*\n.*access denied/);
  expect(put.stderr + shown.text + (await succeed("status --json")).text).not.toMatch(
    /(?!\n)[\p{Cc}\p{Bidi_Control}]/u,
  );

  denial.times = 0;
  expect(JSON.parse((await succeed("retry --local --json")).text)).toEqual({ retried: 12 });
  expect(await status()).toMatchObject({ pending: 12, failed: 0 });
  await world.drain();
  await world.expectOutput(`dir/${name}`, bytes(99));
});

test("put --wait does not take an older failure for its own", async ({ deploy }) => {
  const world = await deploy();
  const { run, write } = workspaceOf(world);
  world.proxy.on(/^PutObject output/, s3Error(403, "AccessDenied"));
  write("a", bytes(99));
  expect((await whileDelivering(world, run("put a --wait"))).status).toBe(1);
  const again = run("put a --wait");
  const polls = world.proxy.matching(/^HeadObject inbox/).length;
  await until(() => world.proxy.matching(/^HeadObject inbox/).length > polls);
  expect((await whileDelivering(world, again)).status).toBe(0);
});

test("status counts a running fan-out as pending, and a failed one as a failure", async ({ deploy }) => {
  const world = await deploy("xor, fan-out");
  const { succeed } = workspaceOf(world);
  const held = world.proxy.hold(/^Create/);
  world.proxy.on(/^Complete/, s3Error(403, "AccessDenied"));
  world.upload("a", bytes(9 * MiB));
  await world.deliver();
  const release = await held;
  expect(JSON.parse((await succeed("status --json")).text)).toMatchObject({ pending: 1, fanningOut: 1 });
  release();
  await world.drain();
  expect((await succeed("status")).text).toMatch(
    /^0 pending\n1 failed\n.* a +\(uploaded .*\)\n +fan-out .*access denied/,
  );
});

test.for(["xor", "age"])("verify finds missing, stale and damaged outputs, with %s", async (stack, { deploy }) => {
  const world = await deploy(stack);
  const { run, succeed } = workspaceOf(world);
  for (const key of ["fine", "missing", "stale", "rotted", "swapped", "source removed"])
    world.upload(key, bytes(999, key));
  await world.drain();
  world.store.deleteObject("output", "missing");
  world.store.deleteObject("inbox", "source removed");
  world.store.putObject("output", "somebody else's", bytes(9));
  world.upload("stale", bytes(999));
  for (const key of ["rotted", "swapped", "source removed"]) world.output(key).body[500] ^= 1;
  world.output("swapped").checksumValue = crc32ToBase64(crc32(world.output("swapped").body));

  const found = async (flags) => {
    const { status, text } = await run(`verify --local --json${flags}`);
    const { checked, checksumOnly, problems } = JSON.parse(text);
    return [status, checked, checksumOnly, problems.map(({ key, state }) => `${key}: ${state}`)];
  };
  const always = ["missing: missing", "rotted: damaged", "source removed: damaged", "stale: stale"];
  expect(await found(" -i age.key")).toEqual([1, 6, 0, [...always, "swapped: damaged"]]);
  expect(await found(" --key text:wrong")).toEqual([1, 6, 2, always]);
  expect((await succeed("verify fi -i age.key")).text).toBe("1 object checked, 0 problems\n");
});

test("the commands follow the stack's filters and output names", async ({ deploy }) => {
  const world = await deploy("routed");
  const { run, succeed, write, files } = workspaceOf(world);
  for (const name of ["a.txt", "a.png"]) write(name, "hello");
  expectRefusal(await run("put a.png"), 2, /would never be encrypted.*in\/\*\.txt/);
  expect((await whileDelivering(world, run("put a.txt --wait"))).stderr).toContain("s3://output/out/in/a.txt.enc");
  for (const key of ["in/a.txt", "out/in/a.txt.enc"]) expect((await succeed(`get ${key}`)).text).toBe("hello");
  await succeed("get in/ -o back");
  expect(files()).toContain("back/a.txt");

  for (const key of ["elsewhere.txt", "in/b.png"]) world.upload(key, bytes(99));
  expect((await succeed("backfill")).text).toBe("1 object queued\n");
  expect((await succeed("verify")).text).toBe("1 object checked, 0 problems\n");
});

test("an interrupted put aborts its upload", async ({ deploy }) => {
  const world = await deploy();
  const { run, write } = workspaceOf(world);
  write("a", bytes(20 * MiB));
  const held = world.proxy.hold(/^UploadPart inbox/);
  const running = run("put a");
  await held;
  running.child.kill("SIGINT");
  expect(await running).toMatchObject({ signal: "SIGINT", stderr: expect.stringMatching(/interrupted/) });
  expect(world.store.openMultiparts()).toEqual([]);
  expect(world.store.objectsIn("inbox")).toEqual([]);
});

test("a deployment that cannot be found is one clear line", async ({ deploy }) => {
  const world = await deploy();
  const second = world.stack.outputs.map(([name, value]) => [name.replace("Cipher", "Second"), value]);
  const { run, succeed } = workspaceOf(world, [...world.stack.outputs, ...second]);
  expectRefusal(await run("status --stack Other"), 1, /no stack Other in us-east-1/);
  expectRefusal(await run("status", { env: { AWS_ACCESS_KEY_ID: undefined } }), 1, /no AWS credentials/);
  expectRefusal(await run("status", { env: { AWS_REGION: undefined } }), 1, /no AWS region/);
  expectRefusal(await run("status"), 2, /holds Cipher, Second; choose one with --instance/);
  expect((await succeed("status --instance Second")).text).toBe("0 pending\n0 failed\n");
});

test("backfill, verify and ls page through more than 1,000 objects", async ({ deploy }) => {
  const world = await deploy();
  const { run, succeed } = workspaceOf(world);
  // In mixed case, which sorts differently by locale than by byte.
  const names = Array.from({ length: 1010 }, (_, n) => `${"aB_"[n % 3]} +${n}`);
  for (const name of names) world.store.putObject("inbox", name, bytes(1));
  const direct = `--json --local --port ${new URL(world.direct).port}`;
  expect(JSON.parse((await succeed(`backfill ${direct}`)).text)).toEqual({ queued: 1010 });
  expect(JSON.parse((await run(`verify ${direct}`)).text).problems.map(({ key }) => key)).toEqual(names.toSorted());
  expect(JSON.parse((await succeed(`ls s3://inbox ${direct}`)).text).objects.map(({ key }) => key)).toEqual(
    names.toSorted(),
  );
});
