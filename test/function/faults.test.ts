/** Besides its own assertions, each test is audited for open uploads, permissions and leaks: see `world.ts`. */
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect } from "vitest";
import { STALL_MS } from "../../functions/runtime/http.ts";
import { bytes, MiB } from "../support/data.ts";
import { cutBody, dropRequest, loseAnswer, s3Error, staySilent } from "../support/proxy.ts";
import { test, until } from "../support/world.ts";

const SMALL = bytes(100_000, "small");
const LARGE = bytes(20 * MiB, "large");

const editAnswer =
  (edit) =>
  async ({ forward, send }) => {
    const answer = await forward();
    edit(answer);
    send(answer);
  };
const ignoreRange = ({ request, pass }) => {
  delete request.headers.range;
  return pass();
};
const shiftRange = ({ request, pass }) => {
  request.headers.range = request.headers.range.replace(/\d+/g, (n) => Number(n) + 1);
  return pass();
};
const overlongBody = editAnswer((answer) => {
  delete answer.headers["content-length"];
  answer.body = Buffer.concat([Buffer.from("junk"), answer.body]);
});
const flipBitOnTheWay = async ({ read, call, pass }) => {
  await read();
  call.body[99] ^= 1;
  return pass();
};

describe.for(["xor", "age"])("with %s, one invocation gets past", (stack) => {
  test.for([
    ["a read that is refused", SMALL, /^GetObject/, dropRequest],
    ["a read that is throttled", SMALL, /^GetObject/, s3Error(503, "SlowDown")],
    ["a read that ignores its range", LARGE, /^GetObject .* bytes=16/, ignoreRange],
    ["a read of the wrong range", LARGE, /^GetObject .* bytes=16/, shiftRange],
    ["a read that runs over", LARGE, /^GetObject .* bytes=16/, overlongBody],
    ["a HEAD that fails", SMALL, /^HeadObject/, s3Error(500, "InternalError")],
    ["a PUT whose answer is lost", SMALL, /^PutObject/, loseAnswer],
    ["a PUT that meets a 409", SMALL, /^PutObject/, s3Error(409, "ConditionalRequestConflict")],
    ["a part that is dropped", LARGE, /^UploadPart .* #1/, dropRequest],
    ["a part that fails", LARGE, /^UploadPart .* #2/, s3Error(500, "InternalError")],
    ["an upload that vanishes", LARGE, /^UploadPart/, s3Error(404, "NoSuchUpload")],
    ["a Complete that meets a 412", LARGE, /^Complete/, s3Error(412, "PreconditionFailed")],
    ["a Complete that meets a 409", LARGE, /^Complete/, s3Error(409, "ConditionalRequestConflict")],
    ["a Complete that meets a 404", LARGE, /^Complete/, s3Error(404, "NoSuchKey")],
    ["an error inside a 200", LARGE, /^Complete/, s3Error(200, "InternalError")],
    ["a Complete whose answer is lost", LARGE, /^Complete/, loseAnswer],
    ["a Complete whose answer is cut off", LARGE, /^Complete/, cutBody(10, "drop")],
  ])("%s", async ([, data, pattern, fault], { deploy }) => {
    const world = await deploy(stack);
    world.proxy.on(pattern, fault);
    world.upload("a", data);
    await world.notify("a");
    await world.expectOutput("a", data);
    expect(world.reports()).toMatchObject([{ result: "encrypted", bytes: data.length }]);
  });

  test.for(["drop", "end"])("bodies that %s early, resuming from the byte reached", async (ending, { deploy }) => {
    const world = await deploy(stack);
    world.proxy.on(/^GetObject/, cutBody(10_001, ending), 9);
    world.upload("a", SMALL);
    await world.notify("a");
    await world.expectOutput("a", SMALL);
    const reads = world.proxy.matching(/^GetObject/).map(({ headers }) => [headers.range, headers["if-match"]]);
    const { etag } = world.store.getObject("inbox", "a");
    expect(reads).toEqual(Array.from({ length: 10 }, (_, n) => [`bytes=${n * 10_001}-99999`, etag]));
  });
});

describe.concurrent("silence", () => {
  test.for([
    ["before a read's headers", /^GetObject/, staySilent],
    ["within a read's body", /^GetObject/, cutBody(70_000, "stall")],
    ["while a part is sent", /^UploadPart .* #1/, staySilent],
    ["after a part is sent", /^UploadPart/, ({ read }) => read()],
  ])("%s is a stall, and is got past", async ([, pattern, fault], { deploy }) => {
    const world = await deploy();
    world.proxy.on(pattern, fault);
    world.upload("a", LARGE);
    // Time for one stall of 15 s, but not for a hang.
    await world.notify("a", { remainingMs: 120_000 });
    await world.expectOutput("a", LARGE);
    expect(STALL_MS).toBeLessThanOrEqual(15_000);
  });

  test("caused by our own backpressure is no stall, and nor is a slow upload", async ({ deploy }) => {
    const world = await deploy();
    const data = bytes(240 * MiB);
    const readSlowly = async ({ call, request, pass }) => {
      const received = [];
      for await (const piece of request) {
        received.push(piece);
        await sleep((1.3 * STALL_MS * piece.length) / (16 * MiB));
      }
      call.body = Buffer.concat(received);
      return pass();
    };
    world.proxy.on(/^UploadPart/, readSlowly, 6);
    world.upload("a", data);
    await world.notify("a");
    await world.expectOutput("a", data);
    const lines = world.proxy.matching(/^(GetObject|UploadPart)/).map(({ line }) => line);
    expect(lines).toEqual([...new Set(lines)]);
  });
});

test.for(["CRC32C", "CRC64NVME", "SHA512", "XXHASH64"])(
  "a source's %s checksum is not asked for or used",
  async (name, { deploy }) => {
    const world = await deploy();
    world.proxy.on(
      /^GetObject/,
      editAnswer(({ headers }) => Object.assign(headers, { [`x-amz-checksum-${name}`]: "AAAA" })),
    );
    world.upload("a", SMALL);
    await world.notify("a");
    await world.expectOutput("a", SMALL);
    expect(world.proxy.calls.filter(({ headers }) => headers["x-amz-checksum-mode"])).toEqual([]);
  },
);

describe("an attempt that fails leaves no output, upload or request behind", () => {
  test.for([
    ["reads that never get anywhere", /^GetObject .* bytes=16/, cutBody(0, "end"), /ended \d+ bytes early/],
    ["a part that always fails", /^UploadPart .* #2/, s3Error(500, "InternalError"), /UploadPart.*InternalError/],
    ["a part damaged on the way", /^UploadPart .* #2/, flipBitOnTheWay, /BadDigest/],
    ["errors inside every 200", /^Complete/, s3Error(200, "InternalError"), /Complete.*InternalError/],
  ])("%s", async ([, pattern, fault, cause], { deploy }) => {
    const world = await deploy();
    const rule = world.proxy.on(pattern, fault, Infinity);
    world.upload("a", LARGE);
    await expect(world.notify("a")).rejects.toThrow(cause);
    expect([world.output("a"), world.store.openUploads()]).toEqual([undefined, []]);

    rule.times = 0;
    await world.notify("a");
    await world.expectOutput("a", LARGE);
  });

  test.for(["xor", "removeSource"])("at the deadline, with %s", async (stack, { deploy }) => {
    const world = await deploy(stack);
    world.proxy.on(/^UploadPart/, ({ read }) => read(), Infinity);
    world.upload("a", stack === "xor" ? LARGE : SMALL);
    await expect(world.notify("a", { remainingMs: 9000 })).rejects.toThrow(/time limit/);
    expect([world.output("a"), world.store.openUploads()]).toEqual([undefined, []]);
    await until(() => world.proxy.unanswered.size === 0);
    expect(world.store.peekObject("inbox", "a")).toBeDefined();
  });

  test("when one read is denied while others hang", async ({ deploy }) => {
    const world = await deploy();
    world.proxy.on(/^GetObject .* bytes=16/, s3Error(403, "AccessDenied"));
    world.proxy.on(/^GetObject/, cutBody(1000, "stall"), Infinity);
    world.upload("a", LARGE);
    await expect(world.notify("a")).rejects.toThrow(/access denied/);
    await until(() => world.proxy.unanswered.size === 0);
    expect(world.proxy.matching(/^GetObject/)).toHaveLength(2);
  });

  test("unless the abort fails too, which is logged and hides nothing", async ({ deploy }) => {
    const world = await deploy();
    world.proxy.on(/^UploadPart/, s3Error(400, "KMS.DisabledException"));
    world.proxy.on(/^Abort/, s3Error(403, "AccessDenied"));
    world.expectedOpenUploads = 1;
    world.upload("a", LARGE);
    await expect(world.notify("a")).rejects.toThrow(/KMS.DisabledException/);
    expect(world.lambda().lines.join()).toMatch(/left an upload to the lifecycle rule/);
  });
});
