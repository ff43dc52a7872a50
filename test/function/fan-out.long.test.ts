import { crc32 } from "node:zlib";
import { StateMachine } from "aws-local-stepfunctions";
import { describe, expect } from "vitest";
import { fanOutDefinition } from "../../lib/contract/state-machine.ts";
import { unkeyedIdOf } from "../support/audit.ts";
import { bytes, KEY_TEXT, MiB } from "../support/data.ts";
import { cutBody, loseAnswer, s3Error } from "../support/proxy.ts";
import { deployed } from "../support/stack.ts";
import { test, until } from "../support/world.ts";

// Four parts and two, a worker to each.
const A = bytes(15 * MiB + 70_001, "A");
const B = bytes(8 * MiB + 70_001, "B");

const statuses = (world) => world.executions().map(({ status }) => status);
const runsOf = (world) => world.states.map((state) => JSON.parse(state).state.run).filter((run) => run !== undefined);
const failing = (name) => Object.assign(new Error("Injected."), { name });

describe.for(["xor, fan-out", "age, fan-out"])("with %s", (stack) => {
  test("workers that finish in reverse make one ordinary object", async ({ deploy }) => {
    const world = await deploy(stack);
    const held = [4, 3, 2, 1].map((part) => world.proxy.hold(new RegExp(`^UploadPart .* #${part}`)));
    world.upload("a", A, { contentType: "video/mp4" });
    await world.deliver();
    for (const [done, release] of (await Promise.all(held)).entries()) {
      release();
      await until(() => world.output("a") || world.store.openMultiparts()[0].parts.size > done);
    }
    await world.drain();

    await world.expectOutput("a", A);
    const { body, parts, checksumValue, metadata } = world.output("a");
    expect(parts.length).toBe(4);
    expect(Buffer.from(checksumValue, "base64").readUInt32BE()).toEqual(crc32(body));
    expect(world.reports().map(({ result }) => result)).toEqual(["fanned out", "encrypted"]);
    expect(statuses(world)).toEqual(["SUCCEEDED"]);

    world.upload("at the threshold", A.subarray(0, 8 * MiB), { contentType: "video/mp4" });
    await world.drain();
    expect(Object.keys(world.output("at the threshold").metadata)).toEqual(Object.keys(metadata));
    expect(statuses(world)).toHaveLength(1);
  });

  test.for(["Lambda.TooManyRequestsException", "Sandbox.Timedout"])(
    "a worker that meets %s is retried alone",
    async (name, { deploy }) => {
      const world = await deploy(stack);
      world.beforeTask = ({ state }) => {
        if (state.run === 2 && runsOf(world).filter((run) => run === 2).length === 1) throw failing(name);
      };
      world.upload("a", A);
      await world.drain();
      await world.expectOutput("a", A);
      expect(runsOf(world).sort()).toEqual([0, 1, 2, 2, 3]);
    },
  );

  test("dropped reads, failed parts and a lost Complete are got past", async ({ deploy }) => {
    const world = await deploy(stack);
    world.proxy.on(/^GetObject inbox/, cutBody(99_999, "drop"), 3);
    world.proxy.on(/^UploadPart .* #2/, s3Error(500, "InternalError"), 5);
    world.proxy.on(/^Complete/, loseAnswer);
    world.upload("a", B);
    await world.drain();
    await world.expectOutput("a", B);
    expect(statuses(world)).toEqual(["SUCCEEDED"]);
    expect(world.proxy.matching(/^Create/).length).toBe(1);
  });

  test("a worker that fails for good makes a dead letter, which can be retried", async ({ deploy }) => {
    const world = await deploy(stack);
    world.proxy.on(/^GetObject inbox.* bytes=5/, s3Error(403, "InvalidObjectState"));
    world.upload("a", B);
    await world.drain();
    expect(statuses(world)).toEqual(["FAILED"]);
    expect(world.output("a")).toBeUndefined();
    expect(world.store.openMultiparts()).toEqual([]);
    expect(world.store.objectsIn("work")).toEqual([]);
    const [letter] = await world.deadLetters();
    expect(letter.cause).toMatch(/^fan-out .*archived; restore it/);

    await world.enqueue(letter.body);
    await world.drain();
    await world.expectOutput("a", B);
    expect(statuses(world)).toEqual(["FAILED", "SUCCEEDED"]);
  });

  test("duplicate events start one execution", async ({ deploy }) => {
    const world = await deploy(stack);
    const held = world.proxy.hold(/^UploadPart/);
    world.upload("a", B);
    await Promise.all([world.notify("a"), world.notify("a")]);
    const release = await held;
    await world.notify("a");
    release();
    await world.drain();
    await world.notify("a");
    await world.expectOutput("a", B);
    expect(statuses(world)).toEqual(["SUCCEEDED"]);
    expect(world.proxy.matching(/^Create/).length).toBe(1);
  });

  test.for([
    ["a read", /^GetObject inbox/, B],
    ["the last part", /^UploadPart .* #4/, B],
    ["Complete", /^Complete/, B],
    ["Complete, by a small object", /^Complete/, bytes(99)],
  ])("an overwrite during %s ends with the newest upload", async ([, pattern, newest], { deploy }) => {
    const world = await deploy(stack);
    const held = world.proxy.hold(pattern);
    world.upload("a", A);
    await world.deliver();
    const release = await held;
    world.upload("a", newest);
    await world.deliver();
    release();
    await world.drain();
    await world.expectOutput("a", newest);
    expect(statuses(world).includes("FAILED")).toBe(false);
    expect(await world.deadLetters()).toEqual([]);
  });
});

test.for([
  ["added in front", `text:new\n${KEY_TEXT}`, undefined],
  ["put in place of the old", "text:new", Buffer.from("new")],
])("a key %s in mid-job is not mixed with it", async ([, rotated, expectedKey], { deploy }) => {
  const world = await deploy("xor, fan-out");
  world.beforeTask = async ({ state }) => {
    if (state.run !== 3 || world.keyText === rotated) return;
    await until(() => world.store.openMultiparts()[0].parts.size === 3);
    world.keyText = rotated;
    world.coldStart("fan-out-task");
  };
  world.upload("a", A);
  await world.drain();
  expect(world.keyText).toBe(rotated);
  await world.expectOutput("a", A, expectedKey);
});

test("a part that goes missing is never completed around", async ({ deploy }) => {
  const world = await deploy("xor, fan-out");
  world.beforeTask = ({ step }) => step === "Finish" && world.store.openMultiparts()[0].parts.delete(4);
  world.upload("a", A);
  await world.drain();
  expect([world.output("a"), await world.deadLetters()]).toMatchObject([
    undefined,
    [{ cause: expect.stringMatching(/3 of 4 parts$/) }],
  ]);
});

test("a job file that cannot be written fails the job and aborts its upload", async ({ deploy }) => {
  const world = await deploy("age, fan-out");
  world.proxy.on(/^PutObject work/, s3Error(403, "AccessDenied"));
  world.upload("a", B);
  await world.drain();
  expect(await world.deadLetters()).toMatchObject([
    { cause: expect.stringMatching(/PutObject s3:\/\/work.*access denied/) },
  ]);
});

test("an object whose ciphertext cannot fit is refused before any work", async ({ deploy }) => {
  const world = await deploy("age, fan-out");
  const headers = { etag: '"huge"', "content-length": 10_000 * 5 * 2 ** 30 };
  world.proxy.on(/^HeadObject inbox/, ({ send }) => send({ status: 200, headers }));
  await expect(world.notify("a")).rejects.toThrow(/do not fit/);
  expect(world.proxy.matching(/^(?!HeadObject)/)).toEqual([]);
});

test("removeSource deletes the source after the job", async ({ deploy }) => {
  const world = await deploy("removeSource, fan-out");
  world.upload("a", B);
  await world.drain();
  await world.expectOutput("a", B);
  expect(world.store.objectsIn("inbox")).toEqual([]);
  expect(statuses(world)).toEqual(["SUCCEEDED"]);
});

test("the definition that the local pipeline runs is valid, and is the one synthesized", () => {
  const { definition } = deployed("xor", "");
  expect(fanOutDefinition(definition.States.Begin.Resource, 200)).toEqual(definition);
  expect(() => new StateMachine(definition)).not.toThrow();
});

test("throttling is outwaited for at least 300 attempts and 12 hours", () => {
  const { States } = deployed("xor", "").definition;
  for (const { Retry } of [
    States.Begin,
    States.EncryptRuns.ItemProcessor.States.EncryptRun,
    States.Finish,
    States.Abort,
  ]) {
    const rule = Retry.find(({ ErrorEquals }) => ErrorEquals.includes("Lambda.TooManyRequestsException"));
    const waits = Array.from({ length: rule.MaxAttempts }, (_, n) =>
      Math.min(rule.IntervalSeconds * rule.BackoffRate ** n, rule.MaxDelaySeconds),
    );
    // Full jitter draws each wait evenly from 0 to its limit.
    const mean = waits.reduce((sum, wait) => sum + wait / 2, 0);
    const deviation = Math.sqrt(waits.reduce((sum, wait) => sum + wait ** 2 / 12, 0));
    expect(rule.MaxAttempts).toBeGreaterThanOrEqual(300);
    expect(mean - 6 * deviation).toBeGreaterThan(12 * 3600);
  }
});

test.for(["Begin", "EncryptRun"])(
  "a %s task that is throttled to the end is named in the dead letter",
  async (step, { deploy }) => {
    const world = await deploy("xor, fan-out");
    world.beforeTask = (input) => {
      if (input.step === step) throw failing("Lambda.TooManyRequestsException");
    };
    world.upload("a", B);
    await world.drain();
    expect(await world.deadLetters()).toMatchObject([
      { cause: expect.stringMatching(/throttled by Lambda.*concurrency quota/) },
    ]);
  },
);

test.for(["xor, fan-out", "age, fan-out"])(
  "a job that version 0.1 began ends right, with %s",
  async (stack, { deploy }) => {
    const world = await deploy(stack);
    world.mayHoldDigests = true;
    world.upload("a", B);
    const task = (step, state) => world.lambda("fan-out-task").invoke({ step, state });
    const uploadId = unkeyedIdOf(world.sources[0]);
    const job = { name: "old-1", bucket: "inbox", key: "a", uploadId, round: 0 };
    const { runs } = await task("Begin", { job });

    // That version kept all but the ticket in the state, under these names.
    const { multipart, ...jobFile } = JSON.parse(world.store.peekObject("work", "old-1").body);
    world.store.putObject("work", "old-1", Buffer.from(JSON.stringify(jobFile)));
    const [{ digest: _digest, ...source }, { direction: _direction, ...plan }] = [multipart.source, multipart.plan];
    const state = { job: { ...job, round: 1 }, multipart: { ...multipart, source: { ...source, uploadId }, plan } };
    for (const run of runs) await task("EncryptRun", { ...state, run });
    expect(await task("Begin", await task("Finish", state))).not.toHaveProperty("runs");
    await world.expectOutput("a", B);
  },
);

test.for([
  ["number", (xml) => xml.replace("<PartNumber>1<", "<PartNumber>3<")],
  ["size", (xml) => xml.replace(/<Size>\d+/, "<Size>1")],
])("a listed part with the wrong %s is not completed", async ([, spoil], { deploy }) => {
  const world = await deploy("xor, fan-out");
  const spoilListing = async ({ forward, send }) => {
    const { status, body } = await forward();
    send({ status, headers: {}, body: spoil(String(body)) });
  };
  world.proxy.on(/^ListParts/, spoilListing, Infinity);
  world.upload("a", B);
  await world.drain();
  expect(world.proxy.matching(/^CompleteMultipartUpload/)).toEqual([]);
  expect(await world.deadLetters()).toMatchObject([
    { cause: expect.stringMatching(/part 1 is missing or of the wrong size/) },
  ]);
});
