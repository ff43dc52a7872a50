/** Where events and buckets can be, besides the usual places. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { bytes, MiB } from "../support/data.ts";
import { s3Error } from "../support/proxy.ts";
import { test } from "../support/world.ts";

const sample = (name) => JSON.parse(readFileSync(join(import.meta.dirname, "../../events", name), "utf8"));
const [AS_WRITTEN, DECODED] = ["a+b%21.txt", "a b!.txt"];

function fromEventBridge(key = AS_WRITTEN) {
  const event = sample("eventbridge-object-created.json");
  event.detail.object.key = key;
  return JSON.stringify(event);
}

/** Stores an object and sends no event. */
function place({ store }, key) {
  store.restoreObject("inbox", { ...store.putObject("work", key, bytes(20, key)) });
  store.deleteObject("work", key);
}

test.for([[[AS_WRITTEN]], [[DECODED]], [[AS_WRITTEN, DECODED]]])(
  "an EventBridge name finds %j",
  async ([keys], { deploy }) => {
    const world = await deploy();
    for (const key of keys) place(world, key);
    await world.enqueue(fromEventBridge());
    await world.drain();
    for (const key of keys) await world.expectOutput(key, bytes(20, key));
    expect(world.store.objectsIn("output").length).toEqual(keys.length);
    expect(await world.deadLetters()).toEqual([]);
    expect(await world.queued()).toBe(0);
  },
);

test("one reading of a name does not fail the other", async ({ deploy }) => {
  const world = await deploy("xor", { OUTPUT_SUFFIX: ".x" });
  // Read the other way, these are not decodable, too long for S3, and too long for an output.
  const names = {
    "100%": "100%",
    [encodeURIComponent("é".repeat(400))]: "é".repeat(400),
    ["%41".repeat(341)]: "A".repeat(341),
  };
  for (const key of [...Object.values(names), AS_WRITTEN, DECODED]) place(world, key);
  world.proxy.on(/^PutObject output\/a b/, s3Error(403, "AccessDenied"));
  for (const key of [...Object.keys(names), AS_WRITTEN]) await world.enqueue(fromEventBridge(key));
  await world.drain();
  for (const key of [...Object.values(names), AS_WRITTEN]) await world.expectOutput(`${key}.x`, bytes(20, key));
  const letters = await world.deadLetters();
  expect(letters.map(({ body }) => JSON.parse(body).Records.map(({ s3 }) => s3.object.key))).toEqual([["a+b!.txt"]]);
});

test("SNS's envelope is opened, through the queue and direct", async ({ deploy }) => {
  const world = await deploy();
  const envelope = sample("sns-notification.json");
  for (const key of ["my file.txt", DECODED]) place(world, key);
  await world.enqueue(JSON.stringify(envelope));
  await world.drain();
  await world
    .lambda()
    .invoke({ Records: [{ EventSource: "aws:sns", Sns: { ...envelope, Message: fromEventBridge() } }] });
  for (const key of ["my file.txt", DECODED]) await world.expectOutput(key, bytes(20, key));
});

test("an output bucket in another region is written to, by workers too", async ({ deploy }) => {
  const world = await deploy("xor, fan-out", { AWS_REGION: "eu-west-1" });
  const redirect = async ({ call, read, send, pass }) => {
    if (call.region === "ap-south-1") return pass();
    await read();
    const body = call.operation === "HeadObject" ? "" : "<Error><Code>PermanentRedirect</Code></Error>";
    send({ status: 301, headers: { "x-amz-bucket-region": "ap-south-1" }, body });
  };
  world.proxy.on(/^\w+ output\//, redirect, Infinity);
  world.beforeTask = ({ state }) => state.run === 0 && world.coldStart("fan-out-task");
  const objects = { small: bytes(99), large: bytes(8 * MiB + 1) };
  for (const [key, data] of Object.entries(objects)) world.upload(key, data);
  await world.drain();
  for (const [key, data] of Object.entries(objects)) await world.expectOutput(key, data);
  const misdirected = world.proxy.calls.filter(({ bucket, region }) => bucket === "output" && region !== "ap-south-1");
  expect(new Set(misdirected.map(({ operation }) => operation))).toEqual(new Set(["HeadObject"]));
});

test("an endpoint called localhost is given the bucket in the path", async ({ deploy }) => {
  const world = await deploy();
  world.upload("a", bytes(99));
  const endpoint = world.proxy.endpoint.replace("127.0.0.1", "localhost");
  await world.anotherLambda({ AWS_ENDPOINT_URL: endpoint }).invoke(JSON.parse(fromEventBridge("a")));
  await world.expectOutput("a", bytes(99));
});

test("the storage class is set on every kind of write", async ({ deploy }) => {
  const world = await deploy("xor, fan-out", { OUTPUT_STORAGE_CLASS: "GLACIER_IR" });
  for (const size of [99, 8 * MiB + 1]) world.upload(`${size}`, bytes(size));
  await world.drain();
  const writes = world.proxy.matching(/^(PutObject|Create\w+) output/);
  expect(writes.map(({ headers }) => headers["x-amz-storage-class"])).toEqual(["GLACIER_IR", "GLACIER_IR"]);
});
