/** Besides its own assertions, each test is audited for open uploads, permissions and leaks: see `world.ts`. */
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect } from "vitest";
import { STALL_MS } from "../../lib/aws/http.ts";
import { bytes, MiB } from "../support/data.ts";
import { encryptTo } from "../support/pgp.ts";
import { cutBody, dropRequest, loseAnswer, s3Error, staySilent } from "../support/proxy.ts";
import { test, until } from "../support/world.ts";

const SMALL = bytes(100_000, "small");
const LARGE = bytes(16 * MiB + 100_000, "large");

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
  request.headers.range = request.headers.range.replace(/\d+/g, (n) => Number(n) - 1);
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

describe.for(["pgp", "decrypt"])("with %s, a serial write gets past", (stack) => {
  // Two parts.
  const data = LARGE.subarray(0, 8 * MiB + 1000);
  let encrypted = null;
  test.for([
    ["a read that drops", /^GetObject/, cutBody(3 * MiB, "drop")],
    ["a part that fails", /^UploadPart .* #2/, s3Error(500, "InternalError")],
    ["an upload that vanishes", /^UploadPart/, s3Error(404, "NoSuchUpload")],
    ["a Complete that meets a 409", /^Complete/, s3Error(409, "ConditionalRequestConflict")],
    ["a Complete whose answer is lost", /^Complete/, loseAnswer],
  ])("%s", async ([, pattern, fault], { deploy }) => {
    const world = await deploy(stack);
    encrypted ??= await encryptTo("us", data);
    world.proxy.on(pattern, fault);
    world.upload("a", stack === "pgp" ? data : encrypted);
    await world.notify("a");
    await world.expectOutput("a", data);
    expect(world.proxy.matching(/^Complete/).at(-1).headers["x-amz-mp-object-size"]).toBe(
      `${world.output("a").body.length}`,
    );
  });

  test("a read that is denied midway, by saying so and leaving nothing", async ({ deploy }) => {
    const world = await deploy(stack);
    world.proxy.on(/^GetObject .* bytes=0-\d{7}/, cutBody(9 * MiB, "drop"));
    world.proxy.on(/^GetObject .* bytes=9/, s3Error(403, "AccessDenied"));
    world.upload("a", stack === "pgp" ? LARGE : await encryptTo("us", LARGE));
    await expect(world.notify("a")).rejects.toThrow(/GetObject.*access denied/);
    expect(world.output("a")).toBeUndefined();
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
    await world.notify("a");
    await world.expectOutput("a", LARGE);
    expect(STALL_MS).toBeLessThanOrEqual(15_000);
  });

  test("caused by our own backpressure is no stall, and nor is a slow upload", async ({ deploy }) => {
    const world = await deploy();
    const data = LARGE;
    const readSlowly = async ({ call, request, pass }) => {
      const received = [];
      // The first 8 MiB take longer than a stall. By then the function has long had to pause its read.
      let due = performance.now();
      let size = 0;
      for await (const piece of request) {
        received.push(piece);
        size += piece.length;
        if (size < 8 * MiB) due += (1.2 * STALL_MS * piece.length) / (8 * MiB);
        await sleep(Math.max(0, due - performance.now()));
      }
      call.body = Buffer.concat(received);
      return pass();
    };
    world.proxy.on(/^UploadPart .* #1/, readSlowly);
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
    expect(world.output("a")).toBeUndefined();
    expect(world.store.openMultiparts()).toEqual([]);

    rule.times = 0;
    await world.notify("a");
    await world.expectOutput("a", LARGE);
  });

  test.for(["xor", "removeSource", "pgp"])("at the deadline, with %s", async (stack, { deploy }) => {
    const world = await deploy(stack);
    world.proxy.on(/^UploadPart/, ({ read }) => read(), Infinity);
    world.upload("a", stack === "removeSource" ? SMALL : LARGE);
    const done = world.notify("a");
    await until(() => world.proxy.matching(/^UploadPart/).length > 0);
    world.lambda().expire();
    await expect(done).rejects.toThrow(/time limit/);
    expect(world.output("a")).toBeUndefined();
    expect(world.store.openMultiparts()).toEqual([]);
    await until(() => world.proxy.unanswered.size === 0);
    expect(world.store.peekObject("inbox", "a")).toBeDefined();
  });

  test("when one read is denied while others hang", async ({ deploy }) => {
    const world = await deploy();
    const bothReading = () => until(() => world.proxy.matching(/^GetObject/).length === 2);
    world.proxy.on(/^GetObject .* bytes=16/, (exchange) =>
      bothReading().then(() => s3Error(403, "AccessDenied")(exchange)),
    );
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
    world.expectedOpenMultiparts = 1;
    world.upload("a", LARGE);
    await expect(world.notify("a")).rejects.toThrow(/KMS.DisabledException/);
    expect(world.lambda().lines.join()).toMatch(/could not abort a multipart upload, so the lifecycle rule must/);
  });
});
