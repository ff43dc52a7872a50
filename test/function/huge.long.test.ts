/** Objects far larger than this machine, on a source that the proxy generates. */
import { createDecipheriv } from "node:crypto";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { expect } from "vitest";
import { partsOfRun } from "../../lib/transfer/plan.ts";
import { bytes, digest, KEY, MiB, xorReference } from "../support/data.ts";
import { s3Error } from "../support/proxy.ts";
import { eventFor, test, until } from "../support/world.ts";

const TiB = 2 ** 40;
// Its prime length makes a misplaced read show.
const PATTERN = bytes(1_000_003);

function generated(start, end) {
  const phase = start % PATTERN.length;
  return Buffer.alloc(end - start, Buffer.concat([PATTERN.subarray(phase), PATTERN.subarray(0, phase)]));
}

/** Returns a count of the bytes that have been taken. */
function serveGenerated({ proxy }, size, { reads = true, stallsAfter = Infinity } = {}) {
  const served = { bytes: 0 };
  const serve = async ({ call, send, response }) => {
    const [first, last] = /(\d+)-(\d+)/.exec(call.headers.range)?.slice(1).map(Number) ?? [];
    if (first === undefined) return send({ status: 200, headers: { etag: '"huge"', "content-length": size } });
    response.writeHead(206, {
      etag: '"huge"',
      "content-range": `bytes ${first}-${last}/${size}`,
      "content-length": last + 1 - first,
    });
    for (let at = first; at <= last; at += MiB) {
      if (at - first >= stallsAfter) return;
      served.bytes += MiB;
      if (!response.write(generated(at, Math.min(at + MiB, last + 1)))) await once(response, "drain");
    }
    response.end();
  };
  proxy.on(reads ? /^\w+Object inbox/ : /^HeadObject inbox/, serve, Infinity);
  return served;
}

/** Runs the real Begin task, and returns a way to run the others on its state. */
async function begin(world) {
  world.proxy.on(/^StartExecution/, ({ send }) => send({ status: 200, body: "{}" }));
  await world.notify("huge");
  const input = JSON.parse(world.proxy.matching(/^StartExecution/)[0].input.input);
  const state = await world.lambda("fan-out-task").invoke({ step: "Begin", state: input });
  const run = (step, fields) => world.lambda("fan-out-task").invoke({ step, state: { ...state, ...fields } });
  const { plan } = JSON.parse(world.store.objectsIn("work")[0].body).multipart;
  return { state, plan, run, abort: () => run("Abort", { error: { Error: "ConflictError" } }) };
}

test.for(["xor", "age"])("a worker is right at an offset past 2^40, with %s", async (stack, { deploy }) => {
  const world = await deploy(stack);
  const size = 8200 * 128 * MiB + 70_001;
  serveGenerated(world, size);
  const { state, plan, run, abort } = await begin(world);
  const [part, ...others] = partsOfRun(plan, state.runs.at(-1));
  expect(part.read.start > TiB).toBe(true);
  expect(others).toEqual([]);
  await run("EncryptRun", { run: state.runs.at(-1) });

  const { body } = world.store.openMultiparts()[0].parts.get(part.number);
  const { payloadKey } = JSON.parse(JSON.parse(world.store.objectsIn("work")[0].body).ticket);
  const openChunk = (sealed, index, last) => {
    const nonce = Buffer.from(`${index.toString(16).padStart(22, "0")}0${last}`, "hex");
    const decipher = createDecipheriv("chacha20-poly1305", Buffer.from(payloadKey, "base64"), nonce);
    decipher.setAuthTag(sealed.subarray(-16));
    return Buffer.concat([decipher.update(sealed.subarray(0, -16)), decipher.final()]);
  };
  const first = part.read.start / 65_536;
  const plain =
    stack === "xor"
      ? xorReference(body, KEY, { offset: part.read.start })
      : Buffer.concat([openChunk(body.subarray(0, 65_552), first, 0), openChunk(body.subarray(65_552), first + 1, 1)]);
  expect(digest(plain)).toBe(digest(generated(part.read.start, size)));
  await abort();
});

test("at 10,000 parts, the state is far under 256 KiB and Finish pages through them all", async ({ deploy }) => {
  const world = await deploy("age");
  serveGenerated(world, 48 * TiB, { reads: false });
  const { state, plan, run, abort } = await begin(world);
  expect(state.runs).toHaveLength(10_000);
  expect(JSON.stringify(state).length).toBeLessThan(64 * 1024);

  const { parts } = world.store.openMultiparts()[0];
  for (const { number, outputSize } of partsOfRun({ ...plan, partsPerRun: 10_000 }, 0)) {
    parts.set(number, { partNumber: number, etag: '"part"', checksumValue: "AAAAAA==", body: { length: outputSize } });
  }
  world.proxy.on(/^Complete/, ({ read, send }) =>
    read().then(() =>
      send({
        status: 200,
        body: '<CompleteMultipartUploadResult><ETag>"huge-10000"</ETag></CompleteMultipartUploadResult>',
      }),
    ),
  );
  await run("Finish");
  const [{ body, headers }] = world.proxy.matching(/^Complete/);
  expect(body.toString().match(/<Part>/g)).toHaveLength(10_000);
  expect(Number(headers["x-amz-mp-object-size"])).toBe(184 + 48 * TiB + (16 * 48 * TiB) / 65_536);
  await abort();
});

test.for(["xor", "age"])(
  "a 5 GiB part is read no further ahead than it is sent, with %s",
  async (stack, { deploy }) => {
    const world = await deploy(stack);
    const served = serveGenerated(world, 48 * TiB);
    const { run, abort } = await begin(world);
    let exchange = null;
    world.proxy.on(/^UploadPart/, (held) => {
      exchange = held;
    });
    const running = run("EncryptRun", { run: 9000 });
    await until(() => exchange && served.bytes > 0);
    // Reading stops once the sockets' buffers are full. A slow machine only stops this loop sooner.
    for (let before = 0; served.bytes > before && served.bytes <= 64 * MiB; await sleep(300)) before = served.bytes;
    expect(Number(exchange.call.headers["x-amz-decoded-content-length"])).toBeGreaterThan(4.9 * 2 ** 30);
    expect(served.bytes).toBeLessThanOrEqual(64 * MiB);

    exchange.send({ status: 403, body: "<Error><Code>AccessDenied</Code></Error>" });
    await expect(running).rejects.toThrow(/access denied/);
    await abort();
  },
);

test("with no state machine, the function takes on any size itself, in parts that S3 allows", async ({ deploy }) => {
  const world = await deploy("xor", { STATE_MACHINE_ARN: undefined });
  serveGenerated(world, 2 * TiB, { stallsAfter: MiB });
  world.proxy.on(/^UploadPart/, (exchange) => s3Error(403, "AccessDenied")({ ...exchange, read: () => {} }));
  await expect(world.lambda().invoke(eventFor("huge"))).rejects.toThrow(/access denied/);
  const [{ headers }] = world.proxy.matching(/^UploadPart/);
  expect(Number(headers["x-amz-decoded-content-length"])).toBe(Math.ceil((2 * TiB) / 10_000));
});
