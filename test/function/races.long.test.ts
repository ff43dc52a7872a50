import { describe, expect } from "vitest";
import { bytes, MiB } from "../support/data.ts";
import { eventFor, test } from "../support/world.ts";

const COMMIT = /^(PutObject|CompleteMultipartUpload) output/;

describe.for([
  ["small", 1000],
  ["multipart", 16 * MiB + 1],
])("a %s object", ([, size]) => {
  const [A, B] = [bytes(size, "A"), bytes(size, "B")];

  /** Uploads `data`, and stops a second function at the call that `pattern` matches. */
  async function stopWorkerAt(world, pattern, data) {
    const held = world.proxy.hold(pattern);
    world.upload("a", data);
    const worker = world.anotherLambda();
    const done = worker.invoke(eventFor("a"));
    const release = await held;
    return { worker, done, finish: () => release() ?? done };
  }

  test.for(["xor", "age"])("overwritten in mid-read is never a mix, with %s", async (stack, { deploy }) => {
    const world = await deploy(stack);
    const slow = await stopWorkerAt(world, /^GetObject/, A);
    world.upload("a", B);
    await slow.finish();
    await world.expectOutput("a", B);
    expect(world.proxy.matching(COMMIT)).toHaveLength(1);
  });

  test("deleted in mid-read is skipped", async ({ deploy }) => {
    const world = await deploy();
    const slow = await stopWorkerAt(world, /^GetObject/, A);
    world.store.deleteObject("inbox", "a");
    await slow.finish();
    expect([world.output("a"), world.reports()]).toMatchObject([undefined, [{ reason: "since deleted" }]]);
  });

  test("cannot overwrite the output of a newer upload", async ({ deploy }) => {
    const world = await deploy();
    const slow = await stopWorkerAt(world, COMMIT, A);
    world.upload("a", B);
    await world.notify("a");
    const newest = world.output("a");
    await slow.finish();
    expect(world.output("a") === newest).toBe(true);
    await world.expectOutput("a", B);
  });

  test("whose old output is deleted meanwhile is written anew", async ({ deploy }) => {
    const world = await deploy();
    world.upload("a", A);
    await world.notify("a");
    const slow = await stopWorkerAt(world, COMMIT, B);
    world.store.deleteObject("output", "a");
    await slow.finish();
    await world.expectOutput("a", B);
  });

  test.for(["xor", "removeSource"])(
    "uploaded as A, B, A ends as A though B is slow, with %s",
    async (stack, { deploy }) => {
      const world = await deploy(stack);
      world.upload("a", A);
      await world.notify("a");
      const slow = await stopWorkerAt(world, COMMIT, B);
      world.upload("a", A);
      await world.notify("a");
      await slow.finish();
      await world.expectOutput("a", A);
    },
  );

  test("is not removed once a newer upload has replaced it", async ({ deploy }) => {
    const world = await deploy("removeSource");
    const slow = await stopWorkerAt(world, /^DeleteObject/, A);
    await world.expectOutput("a", A);
    world.upload("a", B);
    await slow.finish();
    expect(world.store.getObject("inbox", "a").body.equals(B)).toBe(true);

    await world.drain();
    await world.expectOutput("a", B);
    expect(world.store.objectsIn("inbox")).toEqual([]);
  });
});

test("an empty object is encrypted and removed", async ({ deploy }) => {
  const world = await deploy("removeSource");
  world.upload("a", Buffer.alloc(0));
  await world.drain();
  await world.expectOutput("a", Buffer.alloc(0));
  expect(world.store.objectsIn("inbox")).toEqual([]);
});

describe.for([
  ["removeSource", 99],
  ["removeSource, fan-out", 8 * MiB + 1],
])("with %s, while a multipart upload to the same name is open", ([stack, size]) => {
  const name = "a b+é";

  async function begin(deploy) {
    const world = await deploy(stack);
    world.upload(name, bytes(size));
    const id = world.store.createMultipartUpload("inbox", name);
    const { etag } = world.store.uploadPart(id, 1, Buffer.from("the newer upload"));
    await world.drain();
    await world.expectOutput(name, bytes(size));
    expect(world.proxy.matching(/^DeleteObject inbox/)).toEqual([]);
    expect(await world.queued()).toBe(1);
    return { world, id, etag };
  }

  test("the source stays, so that the upload is not lost", async ({ deploy }) => {
    const { world, id, etag } = await begin(deploy);
    world.store.completeMultipartUpload(id, [{ partNumber: 1, etag }]);
    await world.drain();
    await world.expectOutput(name, Buffer.from("the newer upload"));
    expect(world.store.objectsIn("inbox")).toEqual([]);
  });

  test("the source is reported in the end, and removed once that upload is abandoned", async ({ deploy }) => {
    const { world, id } = await begin(deploy);
    // As if some minutes had passed.
    world.output(name).lastModified = new Date(Date.now() + 600_000);
    await world.enqueue(JSON.stringify(eventFor(name)));
    await world.deliver((event) => {
      for (const { attributes } of event.Records) attributes.ApproximateReceiveCount = "8";
      return event;
    });
    expect(await world.deadLetters()).toContainEqual({
      body: expect.any(String),
      cause: expect.stringMatching(/not removed while a multipart upload/),
    });

    world.store.abortMultipartUpload(id);
    await world.notify(name);
    expect(world.store.objectsIn("inbox")).toEqual([]);
  });
});

test("an open upload to a longer name does not hold up removal", async ({ deploy }) => {
  const world = await deploy("removeSource");
  world.expectedOpenMultiparts = 1;
  world.store.createMultipartUpload("inbox", "ab");
  world.upload("a", bytes(99));
  await world.drain();
  expect(world.store.objectsIn("inbox")).toEqual([]);
});
