import fc from "fast-check";
import { describe, expect } from "vitest";
import { readOutput } from "../../dist/reader/index.cjs";
import { createS3Client } from "../../lib/aws/s3.ts";
import { localConnection } from "../../local/address.ts";
import { expectRefusal } from "../support/cli.ts";
import { bytes, collect, digest, IDENTITY, KEY_TEXT, MiB } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { apiError, cutBody, s3Error } from "../support/proxy.ts";
import { test } from "../support/world.ts";

const DATA = bytes(MiB + 12_345);

async function holding(world, objects) {
  for (const [key, data] of Object.entries(objects)) world.upload(key, data);
  await world.drain();
  return workspaceOf(world);
}

describe.for(["xor", "age"])("with %s", (stack) => {
  test("get decrypts, resuming a download that drops, and --raw does not decrypt", async ({ deploy }) => {
    const world = await deploy(stack);
    const { succeed, read } = await holding(world, { a: DATA, empty: bytes(0) });
    world.proxy.on(/^GetObject output/, cutBody(300_001, "drop"), 2);
    await succeed("get a -i age.key -o back");
    expect(digest(read("back"))).toBe(digest(DATA));
    expect((await succeed("get empty -i age.key")).text).toBe("");
    expect(digest((await succeed("get a --raw")).stdout)).toBe(digest(world.output("a").body));
  });

  test("--range and --tail fetch only what they need", async ({ deploy }) => {
    const world = await deploy(stack);
    const { succeed, run } = await holding(world, { a: DATA });
    expect((await succeed("get a -i age.key --range 500000-500099")).stdout).toEqual(DATA.subarray(500_000, 500_100));
    expect((await succeed("get a -i age.key --tail 10")).stdout).toEqual(DATA.subarray(-10));
    const spans = world.proxy.matching(/^GetObject output/).map(({ headers }) => headers.range.match(/\d+/g));
    const fetched = spans.map(([first, last]) => last - first + 1);
    expect(fetched).toEqual(stack === "xor" ? [100, 10] : [4096, 65_552, 4096, 12_345 + 16]);
    expectRefusal(await run("get a -i age.key --range 2MiB-"), 1, /past the end/);
  });

  test("any range equals that slice of the plaintext", async ({ deploy }) => {
    const world = await deploy(stack);
    const objects = { odd: bytes(200_000), even: bytes(3 * 65_536) };
    await holding(world, objects);
    const options = { bucket: "output", s3: createS3Client(localConnection(world.direct)), keys: [KEY_TEXT, IDENTITY] };
    const offsets = fc.oneof(
      fc.nat(200_000),
      fc.tuple(fc.nat(3), fc.nat(2)).map(([n, off]) => Math.abs(n * 65_536 - 1 + off)),
    );
    await fc.assert(
      fc.asyncProperty(fc.constantFrom("odd", "even"), offsets, offsets, async (key, a, b) => {
        const [start, end] = [Math.min(a, b), Math.max(a, b)].map((n) => Math.min(n, objects[key].length - 1));
        const slice = await readOutput({ ...options, key, range: { start, end } });
        expect(digest(await collect(slice))).toBe(digest(objects[key].subarray(start, end + 1)));
      }),
    );
  });

  test("a damaged output is an error, and leaves no file", async ({ deploy }) => {
    const world = await deploy(stack);
    const { run, files } = await holding(world, { a: DATA });
    world.output("a").body[70_000] ^= 1;
    expectRefusal(await run("get a -i age.key -o back"), 1, /CRC32|authentication/);
    expectRefusal(await run("get a --raw -o back"), 1, /CRC32/);
    if (stack === "age") expectRefusal(await run("get a -i age.key --range 70000-70001 -o back"), 1, /authentication/);
    expect(files()).toEqual([]);
  });
});

test("after a rotation each output gets its own key, and a missing key is an error", async ({ deploy }) => {
  const world = await deploy();
  const { succeed, run, write } = await holding(world, { old: Buffer.from("first") });
  world.keyText = `text:newer\n${KEY_TEXT}`;
  world.coldStart("process-object");
  await holding(world, { new: Buffer.from("second") });
  expect(world.output("new").metadata["bc-key-id"]).not.toBe(world.output("old").metadata["bc-key-id"]);

  write("both.key", world.keyText);
  expect((await succeed("get old")).text).toBe("first");
  expect((await succeed("get new --key-file both.key")).text).toBe("second");
  const wrong = await run("get new --key-file xor.key");
  expectRefusal(wrong, 1, /needs the XOR key with id/);
  expect(wrong.text).toBe("");

  world.proxy.on(/^GetSecretValue/, apiError(400, "AccessDeniedException"));
  expectRefusal(await run("get old"), 1, /access denied.*--key-file/);
});

test("after a switch to age, earlier outputs still find their key", async ({ deploy }) => {
  const world = await deploy();
  await holding(world, { old: Buffer.from("first") });
  const { succeed } = workspaceOf(
    world,
    world.stack.outputs.filter(([name]) => !name.endsWith("KeySecretArn")),
  );
  expect((await succeed("get old -i age.key")).text).toBe("first");
});

test("a prefix goes to a folder, and no key can leave it", async ({ deploy }) => {
  const world = await deploy();
  const data = Buffer.from("hello");
  const keys = ["d/a", "d/e/b", "d/../x", "d//y", "d/\x1b]0;title\x07/../z", "d2/c"];
  const { run, succeed, files } = await holding(world, Object.fromEntries(keys.map((key) => [key, data])));
  const { status, stderr } = await run("get d -o out");
  expect(status).toBe(1);
  expect(stderr.match(/not safe/g).length).toBe(3);
  expect(files()).toEqual(["out/a", "out/e/b"]);
  expect(stderr).toContain("d/\\u001b]0;title\\u0007");

  expect((await succeed("get d/../x")).text).toBe("hello");
  await succeed("get d2/c -o out");
  expect(files()).toContain("out/c");
  expectRefusal(await run("get d/"), 2, /name a folder/);
  expectRefusal(await run("get nothing"), 1, /no output at or under/);
  expectRefusal(await run("get d/a --key-file xor.key -o xor.key"), 2, /also a key file/);
});

test.for([
  [{ "bc-format": "2" }, /format 2; upgrade/],
  [{ "bc-format": undefined }, /no bucket-cipher metadata/],
  [{ "bc-cipher": "rot13" }, /unknown cipher/],
  [{ "bc-limit": "many" }, /metadata is damaged/],
  [{ "bc-source-size": "7" }, /truncated or extended/],
])("an output whose metadata has %j is refused", async ([change, cause], { deploy }) => {
  const world = await deploy();
  const { run } = await holding(world, { a: DATA });
  world.output("a").metadata = JSON.parse(JSON.stringify({ ...world.output("a").metadata, ...change }));
  expectRefusal(await run("get a"), 1, cause);
});

test("an output that is replaced during its download leaves no file", async ({ deploy }) => {
  const world = await deploy();
  world.upload("a", bytes(9 * MiB));
  await world.drain();
  world.proxy.on(/^GetObject output\/a bytes=[1-9]/, s3Error(412, "PreconditionFailed"));
  const { run, files } = workspaceOf(world);
  expectRefusal(await run("get a -o copy"), 1, /it was replaced during the download/);
  expect(files()).toEqual([]);
});

test("a version that is not there is not stood in for by the current one, nor is a range past the end", async ({
  deploy,
}) => {
  const world = await deploy();
  world.upload("d/a", Buffer.from("hello"));
  await world.drain();
  const { run } = workspaceOf(world);
  expectRefusal(await run("get d/ --tail 1 -o out"), 2, /--range and --tail take one object/);
  const s3 = createS3Client(localConnection(world.proxy.endpoint));
  const read = (range) => readOutput({ s3, bucket: "output", key: "d/a", keys: [KEY_TEXT], range });
  await expect(read({ start: 5 })).rejects.toThrow(/starts past the end/);
  await expect(read({ start: 2, end: 1 })).rejects.toThrow(/0 <= start <= end/);
  world.proxy.on(/^HeadObject output/, s3Error(404, "NoSuchVersion"), Infinity);
  expectRefusal(await run("get d/a --version-id 1"), 1, /has no version 1/);
});
