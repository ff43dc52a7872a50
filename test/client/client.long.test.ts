/** `bucket-cipher/client`, on the built functions. */
import { PassThrough, Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { expect } from "vitest";
import { withPartner } from "../support/collecting.ts";
import { bytes, digest, IDENTITY, MiB, RECIPIENT } from "../support/data.ts";
import { enforce } from "../support/permissions.ts";
import { apiError, s3Error } from "../support/proxy.ts";
import { grantsIn, resolverFor } from "../support/stack.ts";
import { synth } from "../support/synth.ts";
import { test, until } from "../support/world.ts";
import { clientOf, whileDelivering } from "./support.ts";

const LARGE = bytes(17 * MiB);

test("an upload is pending, and then done, listed and opened", async ({ deploy }) => {
  const world = await deploy("age");
  const client = await clientOf(world);
  expect(await client.status("in/a.csv")).toEqual({ state: "none" });
  const upload = await client.upload("in/a.csv", "héllo", { metadata: { owner: "ann" } });
  expect(await client.status("in/a.csv")).toEqual({ state: "pending" });

  const done = { state: "done", output: { bucket: "output", key: "in/a.csv" } };
  expect(await whileDelivering(world, upload.wait())).toMatchObject(done);
  expect(await client.status("in/a.csv")).toMatchObject(done);
  const time = world.store.peekObject("inbox", "in/a.csv").lastModified;
  expect(await Array.fromAsync(client.list("in/"))).toEqual([{ name: "in/a.csv", size: 6, time }]);
  const output = await client.open("in/a.csv", { keys: [IDENTITY] });
  expect(output).toMatchObject({ contentType: "text/csv", metadata: { owner: "ann" }, lastModified: time });
  expect(await text(await output.read())).toBe("héllo");
});

test.for([
  ["bytes", (data) => data],
  ["a Readable", (data) => Readable.from([data])],
  ["a web stream", (data) => ReadableStream.from([data])],
])("%s goes up whole, and the caller's buffer stays as it was", async ([, bodyOf], { deploy }) => {
  const world = await deploy();
  const client = await clientOf(world);
  for (const data of [LARGE, bytes(MiB)]) {
    const own = Buffer.from(data);
    expect((await client.upload("a", bodyOf(own))).size).toBe(data.length);
    expect([world.store.peekObject("inbox", "a").body, own].map(digest)).toEqual([digest(data), digest(data)]);
  }
});

test.for(["xor", "age"])(
  "under %s, wait is not met by an earlier upload of the same size",
  async (stack, { deploy }) => {
    const world = await deploy(stack);
    const client = await clientOf(world);
    await whileDelivering(world, (await client.upload("a", "first")).wait());
    const second = await client.upload("a", "other");
    const stop = new AbortController();
    const waiting = second.wait({ signal: stop.signal });
    const polls = () => world.proxy.matching(/^HeadObject output/).length;
    const before = polls();
    await until(() => polls() > before + 1);
    stop.abort();
    await expect(waiting).rejects.toMatchObject({ name: "AbortError", code: "ABORT_ERR" });
    expect(await whileDelivering(world, second.wait())).toMatchObject({ state: "done" });
  },
);

test("wait and status give a failure's cause, and read no queue", async ({ deploy }) => {
  const world = await deploy("exchange");
  const client = await clientOf(world);
  const upload = await client.upload("insurer/a.pgp", "not a message");
  const cause = expect.stringMatching(/not encrypted/);
  await expect(whileDelivering(world, upload.wait())).rejects.toMatchObject({ code: "FAILED", message: cause, cause });
  expect(await client.status("insurer/a.pgp")).toEqual({ state: "failed", cause });
  expect(world.proxy.calls.filter(({ caller, input }) => caller === "test" && input?.QueueUrl)).toEqual([]);
});

test("an upload that was collected is done, and one that may have been is in doubt", async ({ deploy }) => {
  const world = await withPartner(deploy);
  const client = await clientOf(world);
  const collected = await client.upload("pay/a", "one");
  await world.drain();
  expect(await collected.wait()).toEqual({ state: "done" });

  const doubted = await client.upload("pay/b", "two");
  world.proxy.on(/^CompleteMultipartUpload output/, async ({ forward, request }) => {
    await forward();
    world.collect();
    request.socket.destroy();
  });
  await world.notify("pay/b");
  await expect(doubted.wait()).rejects.toMatchObject({ code: "IN_DOUBT" });
  expect(await client.status("pay/b")).toMatchObject({ state: "in-doubt" });
});

test("a stream that fails, is aborted while silent, or is short leaves nothing behind", async ({ deploy }) => {
  const world = await deploy();
  const client = await clientOf(world);
  const own = new Error("the disk failed");
  async function* failing() {
    yield* [LARGE, LARGE];
    throw own;
  }
  await expect(client.upload("a", failing())).rejects.toBe(own);

  const [silent, stop] = [new PassThrough(), new AbortController()];
  silent.write(LARGE);
  silent.write(LARGE);
  const before = world.proxy.matching(/^UploadPart/).length;
  const aborted = client.upload("a", silent, { signal: stop.signal });
  await until(() => world.proxy.matching(/^UploadPart/).length > before);
  stop.abort();
  await expect(aborted).rejects.toMatchObject({ code: "ABORT_ERR" });
  expect(silent.destroyed).toBe(true);

  await expect(client.upload("a", Readable.from(["ab"]), { size: 3 })).rejects.toThrow(/expected 3 bytes/);
  expect(world.store.objectsIn("inbox")).toEqual([]);
  expect(world.store.openMultiparts()).toEqual([]);
});

test("errors have a code, and name the service that failed", async ({ deploy }) => {
  const world = await deploy("exchange");
  const client = await clientOf(world);
  const fails = (call, error) => expect(call).rejects.toMatchObject(error);
  await fails(clientOf(world, { stack: "Other" }), { code: "NO_STACK", service: "CloudFormation" });
  await fails(clientOf(world, { endpoint: "http://127.0.0.1:9" }), {
    code: "REQUEST_FAILED",
    service: "CloudFormation",
  });
  await fails(client.upload("nowhere", "a"), { code: "INVALID_ARGUMENT", message: expect.stringMatching(/no route/) });
  await fails(client.upload("plain/a", 5), { code: "INVALID_ARGUMENT" });
  await fails(client.open("plain/a"), { code: "NOT_FOUND" });
  await fails(client.open("plain/a", { keys: ["?"] }), { code: "BAD_KEY" });

  world.proxy.on(/^PutObject inbox/, s3Error(403, "AccessDenied"));
  await fails(client.upload("plain/a", "a"), { code: "ACCESS_DENIED", service: "S3" });
  await whileDelivering(world, (await client.upload("plain/a", "a")).wait());
  world.proxy.on(/^GetSecretValue/, apiError(400, "AccessDeniedException"));
  await fails(client.open("plain/a"), { code: "NO_KEY", service: "Secrets Manager" });
  world.proxy.on(/^(ListObjects|HeadObject) /, s3Error(403, "AccessDenied"), Infinity);
  await fails(client.status("plain/a"), { code: "ACCESS_DENIED", service: "S3" });
  await fails(Array.fromAsync(client.list()), { code: "ACCESS_DENIED", service: "S3" });
});

/** What `grant` gives a role, on a stack like the one that is called "once". */
function policyOf(world, grant) {
  const routes = {
    pay: { prefix: "pay/", ageRecipients: [RECIPIENT], deliverOnce: true },
    plain: { prefix: "plain/" },
  };
  const { stack, cipher, template } = synth({ receipts: true, routes });
  grant(cipher, new Role(stack, "Server", { assumedBy: new ServicePrincipal("lambda.amazonaws.com") }));
  const [, policy] = Object.entries(template().toJSON().Resources).find(([id]) => id.startsWith("ServerDefaultPolicy"));
  return grantsIn(resolverFor(world.proxy.endpoint)(policy.Properties.PolicyDocument.Statement));
}

test.for([
  ["the construct", "plain/", (cipher) => cipher],
  ["a route", "plain/", (cipher) => cipher.route("plain")],
  ["a route that delivers once", "pay/", (cipher) => cipher.route("pay")],
])("grantClient on %s is enough for each call", async ([, prefix, grantorIn], { deploy }) => {
  const world = await withPartner(deploy, { collects: false });
  const grants = policyOf(world, (cipher, role) => grantorIn(cipher).grantClient(role));
  expect(grants.filter(({ action }) => /^(cloudformation|sqs):/.test(action))).toMatchObject([
    { action: "cloudformation:DescribeStacks", resource: expect.stringContaining("stack/BucketCipher/") },
  ]);
  enforce(world.proxy, grants);
  const client = await clientOf(world);
  const [name, keys] = [`${prefix}a`, prefix === "pay/" ? [IDENTITY] : []];
  expect(await client.status(name)).toEqual({ state: "none" });
  await expect(client.open(name)).rejects.toMatchObject({ code: "NOT_FOUND" });

  const upload = await client.upload(name, Readable.from([LARGE]));
  expect(await client.status(name)).toEqual({ state: "pending" });
  await whileDelivering(world, upload.wait());
  expect(await Array.fromAsync(client.list(prefix))).toMatchObject([{ name }]);
  expect(digest(await buffer(await (await client.open(name, { keys })).read()))).toBe(digest(LARGE));

  const failing = await client.upload(`${prefix}b`, "b");
  world.proxy.on(/^(PutObject|CreateMultipartUpload) output/, s3Error(403, "AccessDenied"));
  await expect(whileDelivering(world, failing.wait())).rejects.toMatchObject({ code: "FAILED" });
});

test("grantClient on a route reaches no other route's files, nor the key of the uploads' ids", async ({ deploy }) => {
  const world = await withPartner(deploy, { collects: false });
  world.upload("plain/a", Buffer.from("text"));
  await world.drain();
  const grants = policyOf(world, (cipher, role) => cipher.route("pay").grantClient(role));
  expect(grants.filter(({ action }) => action.startsWith("secretsmanager:"))).toEqual([]);
  enforce(world.proxy, grants);
  const client = await clientOf(world);
  for (const call of [client.upload, client.status, client.open, (name) => Array.fromAsync(client.list(name))]) {
    await expect(call("plain/a", call === client.upload ? "a" : {})).rejects.toMatchObject({ code: "ACCESS_DENIED" });
  }
});

test("an output that appears between a denied HEAD and the listing after it is found", async ({ deploy }) => {
  const world = await deploy();
  const client = await clientOf(world);
  const upload = await client.upload("a", "hello");
  await world.drain();
  world.proxy.on(/^HeadObject output/, s3Error(403, "AccessDenied"));
  expect(await upload.wait()).toMatchObject({ state: "done" });
});
