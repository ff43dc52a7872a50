/** The reader, as a server uses it. */
import { once } from "node:events";
import { GetObjectCommand } from "@aws-sdk/client-s3";
import { expect, onTestFinished, vi } from "vitest";
import { openOutput, readOutput } from "../../dist/reader/index.cjs";
import { createHttpHandler } from "../../lib/aws/http.ts";
import { createS3Client } from "../../lib/aws/s3.ts";
import { localConnection } from "../../local/address.ts";
import { bytes, collect, digest, IDENTITY, KEY_TEXT, MiB } from "../support/data.ts";
import { keyText } from "../support/pgp.ts";
import { s3Error } from "../support/proxy.ts";
import { test, until } from "../support/world.ts";

const DATA = bytes(300_000);

async function holding(deploy, stack, data = DATA, headers = {}) {
  const world = await deploy(stack);
  world.upload("a", data, headers);
  await world.drain();
  // The reader's own clients, for Secrets Manager and KMS, find the emulator through this.
  vi.stubEnv("AWS_ENDPOINT_URL", world.proxy.endpoint);
  onTestFinished(() => vi.unstubAllEnvs());
  world.proxy.calls.length = 0;
  return { world, a: { bucket: "output", key: "a", s3: createS3Client(localConnection(world.proxy.endpoint)) } };
}

test.for([
  ["xor", {}],
  ["age", { keys: [IDENTITY] }],
  ["age, kms, fan-out", {}],
  ["pgp", { keys: [KEY_TEXT, Buffer.from(keyText("partner.private"))] }],
])("%s is described before it is read, and its stream fails on damage", async ([stack, keys], { deploy }) => {
  const headers = { contentType: "text/csv", contentEncoding: "gzip", metadata: { owner: "me" } };
  const { world, a } = await holding(deploy, stack, DATA, headers);
  const output = await openOutput({ ...a, ...keys });
  expect(output).toMatchObject({ size: DATA.length, canReadRanges: stack !== "pgp", ...headers, withheldMetadata: [] });
  expect(digest(await collect(await output.read()))).toBe(digest(DATA));
  world.output("a").body[70_000] ^= 1;
  await expect(collect(await readOutput({ ...a, ...keys }))).rejects.toMatchObject({ code: "DAMAGED" });
});

test("each range costs one request, and is of the version that was opened", async ({ deploy }) => {
  const { world, a } = await holding(deploy, "age, kms, fan-out");
  const output = await openOutput(a);
  world.proxy.calls.length = 0;
  for (let start = 0; start < 21 * 14_000; start += 14_000) {
    expect(await collect(await output.read({ start, end: start + 99 }))).toEqual(DATA.subarray(start, start + 100));
  }
  expect(world.proxy.calls.map(({ operation }) => operation)).toEqual(Array(21).fill("GetObject"));
  world.upload("a", bytes(DATA.length, "other"));
  await world.drain();
  await expect(collect(await output.read({ start: 9 }))).rejects.toMatchObject({ code: "NOT_FOUND" });
});

test("ten reads fetch the secret once, and a key that was just rotated in is found", async ({ deploy }) => {
  const { world, a } = await holding(deploy, "xor");
  for (let count = 0; count < 10; count++) await collect(await readOutput(a));
  expect(world.proxy.matching(/^GetSecretValue/)).toHaveLength(1);
  world.keyText = `text:a newer key\n${KEY_TEXT}`;
  world.coldStart("process-object");
  world.upload("b", DATA);
  await world.drain();
  expect(world.output("b").metadata["bc-key-id"]).not.toBe(world.output("a").metadata["bc-key-id"]);
  expect(digest(await collect(await readOutput({ ...a, key: "b" })))).toBe(digest(DATA));
});

test("errors have a code and name no flag, and AWS's own pass through", async ({ deploy }) => {
  const { world, a } = await holding(deploy, "pgp");
  const keys = [keyText("partner.private")];
  world.store.putObject("output", "stray", DATA);
  for (const [code, options] of [
    ["NOT_FOUND", { key: "b" }],
    ["NO_KEY", {}],
    ["NO_KEY", { keys: [keyText("curve.private")] }],
    ["BAD_KEY", { keys: ["no key at all"] }],
    ["UNSUPPORTED", { key: "stray" }],
    ["UNSUPPORTED", { keys, range: { start: 1 } }],
  ]) {
    const error = await readOutput({ ...a, ...options })
      .then(collect)
      .catch((thrown) => thrown);
    expect(error).toMatchObject({ code, message: expect.not.stringMatching(/ --?[a-z]/) });
  }
  world.proxy.on(/^HeadObject/, s3Error(403, "AccessDenied"));
  await expect(readOutput(a)).rejects.toMatchObject({ $metadata: { httpStatusCode: 403 } });
});

test("the reader names the metadata that was left out", async ({ deploy }) => {
  const { a } = await holding(deploy, "age", DATA, { metadata: { "user-id": "550e8400e29b41d4a716446655440000" } });
  expect(await openOutput({ ...a, keys: [IDENTITY] })).toMatchObject({ metadata: {}, withheldMetadata: ["user-id"] });
});

test("a stalled read fetches nothing ahead, until it goes on", async ({ deploy }) => {
  const { world, a } = await holding(deploy, "xor", bytes(20 * MiB));
  const stream = await (await openOutput(a)).read();
  onTestFinished(() => void stream.destroy());
  await once(stream, "readable");
  // Any block was requested before this whole download, so its request has arrived by the end.
  await collect((await a.s3.send(new GetObjectCommand({ Bucket: "inbox", Key: "a" }))).Body);
  expect(world.proxy.matching(/^GetObject output/)).toHaveLength(1);

  const pieces = stream[Symbol.asyncIterator]();
  for (let taken = 0; taken < 3 * MiB; ) taken += (await pieces.next()).value.length;
  await until(() => world.proxy.matching(/^GetObject .* bytes=16777216/).length > 0);
});

test("many reads at once print no warning", async ({ deploy }) => {
  const { a } = await holding(deploy, "xor", bytes(9 * MiB));
  const warn = vi.fn();
  process.on("warning", warn);
  onTestFinished(() => void process.off("warning", warn));
  const output = await openOutput(a);
  await Promise.all(Array.from({ length: 12 }, async () => collect(await output.read())));
  expect(warn).not.toHaveBeenCalled();
});

test("a read that has ended gives back its blocks, so that later reads still fetch ahead", async ({ deploy }) => {
  const { world, a } = await holding(deploy, "xor", bytes(20 * MiB));
  const output = await openOutput(a);
  // There are seven blocks, and each of these reads ends while it holds two.
  for (let count = 0; count < 6; count++) {
    world.proxy.calls.length = 0;
    const stream = await output.read();
    const pieces = stream[Symbol.asyncIterator]();
    for (let taken = 0; taken < 3 * MiB; ) taken += (await pieces.next()).value.length;
    await vi.waitFor(() => expect(world.proxy.matching(/bytes=16777216/)).toHaveLength(1), 20_000);
    await once(stream.destroy(), "close");
  }
});

test.for([DATA, bytes(30 * MiB)])(
  "destroying a stream ends its requests while S3 is silent, case %#",
  async (data, { deploy }) => {
    const { world, a } = await holding(deploy, "xor", data);
    // With this handler, a silent request would outlast the test.
    const s3 = createS3Client({
      ...localConnection(world.proxy.endpoint),
      requestHandler: createHttpHandler(3_600_000),
    });
    const output = await openOutput({ ...a, s3 });
    world.proxy.on(/^GetObject output/, () => {}, Infinity);
    const stream = (await output.read()).resume();
    await until(() => world.proxy.matching(/^GetObject output/).length > 0);
    await once(stream.destroy(), "close");
    await until(() => world.proxy.unanswered.size === 0);
    expect(world.proxy.matching(/^GetObject output/)).toHaveLength(1);
  },
);

test("an opened output has its upload's time, and an ETag that changes with it", async ({ deploy }) => {
  const { world, a } = await holding(deploy, "xor");
  const { etag, lastModified } = await openOutput(a);
  expect(etag).toMatch(/^"\w+"$/);
  expect(lastModified).toEqual(world.sources[0].lastModified);
  expect((await openOutput(a)).etag).toBe(etag);
  world.upload("a", bytes(DATA.length, "other"));
  await world.drain();
  expect((await openOutput(a)).etag).not.toBe(etag);
});
