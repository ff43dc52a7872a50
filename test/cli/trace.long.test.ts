import { expect } from "vitest";
import { expectRefusal } from "../support/cli.ts";
import { exchange, json, TEXT } from "../support/exchange.ts";
import { snsError } from "../support/proxy.ts";
import { eventFor, test } from "../support/world.ts";

test("trace reads only a period's receipts, finds those from before the index, and writes safe CSV", async ({
  deploy,
}) => {
  const { world, run, succeed } = await exchange(deploy);
  const store = (time, key, route, isIndexed) => {
    const name = `receipts/folder/${time}${key}.json`;
    const receipt = { format: 1, result: "encrypted", time, route, source: { bucket: "inbox", key } };
    world.store.putObject("receipts", name, Buffer.from(JSON.stringify(receipt))).lastModified = new Date(time);
    if (isIndexed)
      world.store.putObject("index", `receipts/${time}/${name}`, Buffer.alloc(0)).lastModified = new Date(time);
  };
  store("2025-12-31T23:59:59.000Z", "=cmd", "bank");
  for (let n = 0; n < 1500; n++)
    store(new Date(Date.UTC(2026, 0, 1, n)).toISOString(), `bank/${n}`, n % 2 ? "bank" : "old", true);

  const { text, stderr } = await succeed("trace bank/ --since 2026-02-01 --until 2026-02-01 --route bank --json");
  expect(JSON.parse(text).receipts.length).toBe(12);
  expect(stderr).toBe("left out 12 receipts of other routes: old\n");
  expect(world.proxy.matching(/^ListObjects receipts/).length).toBe(0);
  expect(world.proxy.matching(/^GetObject receipts/).length).toBe(24);
  const csv = await succeed("trace --since 2025-12-31 --until 2026-01-01T01:30+01:00 --csv");
  expect(csv.text).toMatch(
    /^time,result,route,upload,.*\n"2025-12-31T23:59:59.000Z","encrypted","bank","'=cmd",+\n.*"bank\/0",+\n$/,
  );
  expect(csv.stderr).toMatch(/UTC/);
  expectRefusal(await run("trace --since 2026-02-30"), 2, /Give a date/);
});

test("a receipt that was stored before its topic was told is traced once", async ({ deploy }) => {
  const { world, succeed } = await exchange(deploy);
  const withTopic = { RESULT_TOPIC_ARN: "arn:aws:sns:us-east-1:0:results", AWS_ACCESS_KEY_ID: "another-role" };
  const lambda = world.anotherLambda({ DELIVER_ONCE: "true", ...withTopic });
  const fates = async () => (await json(succeed("trace archive/a --json"))).outputs;
  world.upload("archive/a", TEXT);
  world.proxy.on(/^Publish/, snsError(403, "AuthorizationError"));
  await expect(lambda.invoke(eventFor("archive/a"))).rejects.toThrow(/Publish/);
  expect(await fates()).toEqual(["still there"]);
  await world.drain();
  expect(world.receipts().length).toBe(2);
  expect(await fates()).toEqual(["still there"]);
});

test("trace gives receipts oldest first, and a doubt that was stored twice once", async ({ deploy }) => {
  const { world, succeed } = await exchange(deploy);
  const store = (id, minute, more) => {
    const time = new Date(Date.UTC(2026, 0, 1, 0, minute)).toISOString();
    const receipt = { format: 1, result: "failed", time, source: { bucket: "inbox", key: "plain/a" }, ...more };
    world.store.putObject("receipts", `receipts/folder/${id}.json`, Buffer.from(JSON.stringify(receipt)));
  };
  for (let n = 0; n < 300; n++) store(`failed-${n}`, 300 - n);
  store("x.unsure.untold", 0, { mayHaveBeenDelivered: true });
  store("x.unsure", 400, { mayHaveBeenDelivered: true });
  const { receipts } = await json(succeed("trace plain/ --json"));
  expect(receipts.map(({ time }) => (Date.parse(time) - Date.UTC(2026, 0, 1)) / 60_000)).toEqual([
    ...Array(301).keys(),
  ]);
});

test("trace leaves out the receipts of another inbox that shares their bucket, and says so", async ({ deploy }) => {
  const { world, succeed } = await exchange(deploy, "plain/a");
  const [{ key }] = world.store.objectsIn("receipts");
  const [ours] = world.receipts();
  const theirs = { ...ours, source: { ...ours.source, bucket: "their-inbox" } };
  world.store.putObject("receipts", key.replace(".json", "0.json"), Buffer.from(JSON.stringify(theirs)));
  const { text, stderr } = await succeed("trace plain/a --json");
  expect(JSON.parse(text).receipts).toEqual([ours]);
  expect(stderr).toBe("left out 1 receipt of uploads to another inbox\n");
});

test("trace names an object that is no receipt, shows the rest, and fails", async ({ deploy }) => {
  const { world, run } = await exchange(deploy, "plain/a");
  const [{ key }] = world.store.objectsIn("receipts");
  world.store.putObject("receipts", key.replace(".json", "0.json"), Buffer.from("{"));
  const { status, text, stderr } = await run("trace plain/a --json");
  expect(stderr).toMatch(/0.json is not a receipt/);
  expect(JSON.parse(text).receipts).toHaveLength(1);
  expect(status).toBe(1);
});
