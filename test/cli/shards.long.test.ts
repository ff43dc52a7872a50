import { expect } from "vitest";
import { expectRefusal } from "../support/cli.ts";
import { ageReference, RECIPIENT } from "../support/data.ts";
import { exchange, json, OPEN, TEXT } from "../support/exchange.ts";
import { fromBank } from "../support/pgp.ts";
import { test } from "../support/world.ts";

const SHARDS = ["1/3", "2/3", "3/3"];
const namesUnder = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix}${index}.csv`);
const TO_AGE = { CIPHER: "age", AGE_RECIPIENTS: RECIPIENT, XOR_KEY_SECRET_ID: undefined };
const sum = (results, field) => results.reduce((total, result) => total + result[field], 0);

/** Runs the shards in turn. Each result has the `requests` that its shard made for objects. */
async function inShards(world, run, command) {
  const results = [];
  for (const shard of SHARDS) {
    const before = world.proxy.calls.length;
    const result = await json(run(`${command} --json --shard ${shard}`));
    const requests = world.proxy.calls
      .slice(before)
      .filter(({ bucket, key }) => /^(inbox|output)$/.test(bucket) && key);
    results.push({ ...result, requests });
  }
  return results;
}

test("the shards of rekey write each output once, under the current names and earlier ones, and touch no other's", async ({
  deploy,
}) => {
  const names = namesUnder("plain/", 30);
  const { world, after } = await exchange(deploy, ...names);
  for (const changes of [{}, { OUTPUT_PREFIX: "v2/", AGE_KMS_KEY_ARN: undefined }]) {
    const results = await inShards(world, after({ plain: { ...TO_AGE, ...changes } }).succeed, `rekey ${OPEN}`);
    expect(sum(results, changes.OUTPUT_PREFIX ? "current" : "rekeyed")).toBe(names.length);
    const touched = results.flatMap(({ requests }) => [...new Set(requests.map(({ key }) => key))]);
    expect(touched.toSorted()).toEqual(names.toSorted());
  }
  for (const name of names) expect(await ageReference(world.output(name).body)).toEqual(TEXT);
});

test("the shards of verify find together what one run finds", async ({ deploy }) => {
  const { world, after } = await exchange(deploy, ...namesUnder("plain/", 12), ...namesUnder("to-bank/", 6));
  for (const suffix of ["pgp", "GPG"]) world.upload(`from-bank/a.${suffix}`, await fromBank("a"));
  await world.drain();
  for (const key of ["plain/3.csv", "to-bank/4.csv.pgp"]) world.store.deleteObject("output", key);
  world.output("plain/5.csv").body[0] ^= 1;
  const { run } = after({ "to-bank": { OUTPUT_PREFIX: "v2/", OUTPUT_SUFFIX: ".asc" } });
  const keysOf = ({ problems }) => problems.map(({ key, state }) => `${state} ${key}`);

  for (const command of [`verify ${OPEN}`, "verify --quick"]) {
    const whole = await json(run(`${command} --json`));
    const results = await inShards(world, run, command);
    expect(sum(results, "checked")).toBe(whole.checked);
    expect(results.flatMap(keysOf).toSorted()).toEqual(keysOf(whole).toSorted());
    expect(keysOf(whole)).toContain("missing to-bank/4.csv");
  }
});

test("after a change of names, a shard of verify does not HEAD the outputs of the other shards", async ({ deploy }) => {
  const names = namesUnder("plain/", 150);
  const { world, after } = await exchange(deploy, ...names);
  world.store.deleteObject("output", names[0]);
  const results = await inShards(world, after({ plain: { OUTPUT_SUFFIX: ".x" } }).run, "verify");
  expect(sum(results, "checked")).toBe(names.length);
  for (const { requests } of results) {
    // A third are its own, and a third belong to its uploads. Those overlap.
    const outputs = new Set(
      requests.filter(({ bucket, key }) => bucket === "output" && names.includes(key)).map(({ key }) => key),
    );
    expect(outputs.size).toBeLessThan(0.7 * names.length);
  }
});

test("a shard that is killed between an output and its receipt is finished by a second run", async ({ deploy }) => {
  const names = namesUnder("plain/", 9);
  const { world, after } = await exchange(deploy, ...names);
  const { run, succeed } = after({ plain: TO_AGE });
  const held = world.proxy.hold(/^PutObject index/);
  const killed = run("rekey --shard 2/3");
  await held;
  killed.child.kill("SIGKILL");
  await killed;
  // The lifecycle rule does this on S3.
  for (const { uploadId } of world.store.openMultiparts()) world.store.abortMultipartUpload(uploadId);
  await inShards(world, succeed, "rekey");
  const rekeyed = world.receipts().filter(({ rekeyed }) => rekeyed);
  expect(rekeyed.map(({ source }) => source.key).toSorted()).toEqual(names);
});

test("keys that are named for two routes' outputs are refused by every shard", async ({ deploy }) => {
  const { world, run } = await exchange(deploy, "archive/a", ...namesUnder("plain/", 9));
  for (const shard of SHARDS)
    expectRefusal(await run(`rekey -r ${RECIPIENT} --shard ${shard}`), 2, /the routes archive, plain/);
  expect(world.proxy.matching(/^CreateMultipartUpload output/)).toEqual([]);
});

test.for(["0/3", "4/3", "3", "1/0", "a/b", "1/10001"])("--shard %s is refused", async (shard, { deploy }) => {
  const { run } = await exchange(deploy);
  expectRefusal(await run(`verify --shard ${shard}`), 2, /Give I\/N/);
});

test("ls --json says what is still under XOR, and downloads nothing", async ({ deploy }) => {
  const { world, succeed } = await exchange(deploy, "archive/a", "plain/b");
  const before = world.proxy.matching(/^GetObject output/).length;
  const { objects } = await json(succeed("ls --json"));
  expect(objects).toMatchObject([
    { cipher: "age", keyId: world.output("archive/a").metadata["bc-key-id"] },
    { cipher: "xor", keyId: world.output("plain/b").metadata["bc-key-id"] },
  ]);
  expect(world.proxy.matching(/^GetObject output/)).toHaveLength(before);
});
