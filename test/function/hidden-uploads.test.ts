import { expect } from "vitest";
import { AGE, changing, REMOVING, TEXT } from "../support/changing.ts";
import { eventFor, test } from "../support/world.ts";

test("an upload that a newly versioned bucket hides is tried again, and a deleted one is not", async ({ deploy }) => {
  const world = await deploy("xor");
  const eventOf = (key, ageMs = 0) => {
    const [record] = eventFor(key).Records;
    record.s3.object.versionId = "3HL4kqtJ";
    return JSON.stringify({ Records: [{ ...record, eventTime: new Date(Date.now() - ageMs).toISOString() }] });
  };
  const marker = ({ send }) => send({ status: 404, headers: { "x-amz-delete-marker": "true" } });
  world.proxy.on(/^HeadObject inbox\/deleted/, marker, Infinity);
  for (const body of [eventOf("deleted"), eventOf("long gone", 16 * 60_000), eventOf("hidden")])
    await world.enqueue(body);
  await world.drain();
  expect(Object.fromEntries(world.reports().map(({ key, result }) => [key, result]))).toEqual({
    deleted: "skipped",
    "long gone": "skipped",
    hidden: "retrying",
  });

  await world.enqueue(eventOf("last try"));
  await world.deliver(({ Records }) => ({
    Records: Records.map((record) => ({ ...record, attributes: { ApproximateReceiveCount: "8" } })),
  }));
  expect(world.reports().at(-1).reason).toBe("since deleted");
  expect(await world.queued()).toBe(1);
  expect(await world.deadLetters()).toEqual([]);
});

test.for([
  ["written", {}, false],
  ["left alone", {}, true],
  ["removed", REMOVING, true],
])("a hidden upload is tried again while an older one with its output is %s", async ([, more, isDone], { deploy }) => {
  const world = await changing(deploy);
  const siblings = { ...AGE, INBOX_SUFFIXES: ".txt,.csv", STRIP_SUFFIX: "true" };
  world.upload("a.txt", TEXT);
  if (isDone) await world.look(siblings, "a.txt");
  const [record] = eventFor("a.csv").Records;
  record.s3.object.versionId = "3HL4kqtJ";
  const event = { Records: [{ ...record, eventTime: new Date().toISOString() }] };
  await expect(world.look({ ...siblings, ...more }, "a.csv", event)).rejects.toThrow(/S3 does not show this upload/);
});

test("under EventBridge, a name's other reading is not taken for a hidden upload", async ({ deploy }) => {
  const world = await deploy("xor");
  const eventOf = (key) => {
    const detail = { bucket: { name: "inbox" }, object: { key, "version-id": "3HL4kqtJ" } };
    return JSON.stringify({ time: new Date(Date.now() - 1000).toISOString(), detail });
  };
  world.upload("pay-06:00+01:00.csv", TEXT);
  world.discardEvents();
  await world.enqueue(eventOf("pay-06:00+01:00.csv"));
  await world.drain();
  expect(await world.queued()).toBe(0);

  await world.enqueue(eventOf("hidden+1.csv"));
  await world.drain();
  expect(await world.queued()).toBe(1);
});
