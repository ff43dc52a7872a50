/** Under `deliverOnce`, with a partner who collects and deletes each output the moment that it appears. */
import { expect } from "vitest";
import { withPartner } from "../support/collecting.ts";
import { bytes, MiB, RECIPIENT } from "../support/data.ts";
import { appearsButFails, errorInsideOk } from "../support/half-completed.ts";
import { loseAnswer, s3Error, snsError } from "../support/proxy.ts";
import { eventFor, test } from "../support/world.ts";

const SMALL = bytes(100);
const LARGE = bytes(9 * MiB);
const denied = s3Error(403, "AccessDenied");

const results = (world) => world.receipts().map((each) => (each.mayHaveBeenDelivered ? "unsure" : each.result));

/** Kills the function when a call arrives, after passing that call on or not. */
function crashAt(world, pattern, { isSent }) {
  world.proxy.on(pattern, async ({ forward, request }) => {
    if (isSent) await forward();
    world.collect();
    world.lambda().kill();
    world.coldStart("process-object");
    request.socket.destroy();
  });
}

test.for([
  ["a small upload", SMALL],
  ["a fan-out", LARGE],
])("%s is not delivered again after an outage of the receipts", async ([, data], { deploy }) => {
  const world = await withPartner(deploy);
  const outage = world.proxy.on(/^PutObject receipts/, denied, Infinity);
  world.upload("pay/a", data);
  await world.drain();
  expect(await world.deadLetters()).toHaveLength(1);

  outage.times = 0;
  await world.notify("pay/a");
  await world.drain();
  expect(world.collected).toEqual(["pay/a"]);
  expect(results(world)).toEqual(["encrypted"]);
});

test.for([
  ["a part", /^UploadPart output/],
  ["the intent", /^PutObject index\/_intents/],
  ["Complete", /^CompleteMultipartUpload/],
])("a crash just before %s still ends in one delivery", async ([step, pattern], { deploy }) => {
  const world = await withPartner(deploy);
  world.expectedOpenMultiparts = step === "Complete" ? 0 : 1;
  world.store.putObject("inbox", "pay/a", SMALL);
  crashAt(world, pattern, { isSent: false });
  await expect(world.notify("pay/a")).rejects.toThrow(/died/);
  await world.notify("pay/a");
  expect(world.collected).toEqual(["pay/a"]);
  expect(results(world)).toEqual(["encrypted"]);
});

test.for([
  ["Complete", /^CompleteMultipartUpload/],
  ["the notice", /^Publish/],
])("a crash just after %s is a doubt, and no event sends the upload again", async ([step, pattern], { deploy }) => {
  const world = await withPartner(deploy);
  world.upload("pay/a", SMALL);
  crashAt(world, pattern, { isSent: step === "Complete" });
  await expect(world.notify("pay/a")).rejects.toThrow(/died/);
  for (let n = 0; n < 2; n++) await world.notify("pay/a");
  expect(world.collected).toEqual(["pay/a"]);
  expect(results(world)).toEqual(["unsure"]);
  expect(await world.deadLetters()).toMatchObject([
    { cause: expect.stringMatching(/may have been delivered; ask the partner whether they got pay\/a at 20/) },
  ]);
});

test("a lost answer to Complete is no doubt while the output is there", async ({ deploy }) => {
  const world = await withPartner(deploy, { collects: false });
  world.proxy.on(/^CompleteMultipartUpload/, loseAnswer);
  world.upload("pay/a", SMALL);
  await world.drain();
  expect(results(world)).toEqual(["encrypted"]);
  expect(world.proxy.matching(/^CreateMultipartUpload/)).toHaveLength(1);
});

test("a notice that was refused is sent later, with its receipt's id, though the output is gone", async ({
  deploy,
}) => {
  const world = await withPartner(deploy);
  world.proxy.on(/^Publish/, snsError(403, "AuthorizationError"));
  world.upload("pay/a", SMALL);
  await expect(world.notify("pay/a")).rejects.toThrow(/Publish .*results: AuthorizationError/);
  for (let n = 0; n < 2; n++) await world.notify("pay/a");
  const id = /([^/]+)\.json$/.exec(world.store.objectsIn("receipts").at(-1).key)[1];
  expect(world.collected).toEqual(["pay/a"]);
  expect(world.notices).toEqual([
    { message: world.receipts().at(-1), attributes: { id, route: "pay", result: "encrypted", rekeyed: "false" } },
  ]);
});

test("a fan-out that version 0.4 began is delivered once", async ({ deploy }) => {
  const world = await withPartner(deploy);
  let isOlder = true;
  world.beforeTask = ({ step, state: { job } }) => {
    if (!isOlder || step !== "Finish") return;
    isOlder = false;
    delete job.storesIntents;
    const { provenance: _, ...file } = JSON.parse(world.store.peekObject("work", job.name).body);
    world.store.putObject("work", job.name, Buffer.from(JSON.stringify(file)));
  };
  world.upload("pay/a", LARGE);
  await world.drain();
  expect(world.collected).toEqual(["pay/a"]);
  expect(results(world)).toEqual(["encrypted"]);
});

test("a fan-out that version 0.4 may have completed is a doubt", async ({ deploy }) => {
  const world = await withPartner(deploy);
  world.beforeTask = ({ state }) => Object.assign(state.job, { round: 1 });
  world.upload("pay/a", LARGE);
  await world.drain();
  expect(world.collected).toEqual([]);
  expect(results(world)).toEqual(["unsure"]);
});

test("uniqueNames fails a second upload of a name, and not a repeated event", async ({ deploy }) => {
  const world = await withPartner(deploy);
  world.upload("unique/a", SMALL);
  await world.enqueue(JSON.stringify(eventFor("unique/a")));
  await world.drain();
  await world.notify("unique/a");
  expect(await world.deadLetters()).toEqual([]);

  world.upload("unique/a", bytes(101));
  world.upload("unique/A", SMALL);
  await world.drain();
  expect(world.collected).toEqual(["unique/a", "unique/A"]);
  expect(await world.deadLetters()).toMatchObject([
    { cause: expect.stringContaining(`was delivered at ${world.receipts()[0].time}`) },
  ]);
});

test.for([
  ["pay/a", 17],
  ["unique/a", 19],
  ["plain/a", 6],
])("a small upload to %s takes %i requests of S3", async ([key, count], { deploy }) => {
  const world = await withPartner(deploy);
  world.upload(key, SMALL);
  await world.drain();
  expect(world.proxy.calls.filter(({ bucket }) => bucket).map(({ line }) => line)).toHaveLength(count);
});

test("removing an upload aborts no other write, since an intent may name it", async ({ deploy }) => {
  const world = await deploy("exchange", { DELIVER_ONCE: "true" });
  world.upload("plain/a", SMALL);
  await world.drain();
  // Only an output from its upload's own second could be about to be replaced by a slower write.
  world.output("plain/a").lastModified = world.store.peekObject("inbox", "plain/a").lastModified;
  world.store.createMultipartUpload("output", "plain/a");
  world.expectedOpenMultiparts = 1;
  await world.anotherLambda({ REMOVE_SOURCE: "true", AWS_ACCESS_KEY_ID: "removing" }).invoke(eventFor("plain/a"));
  expect(world.reports().at(-1).reason).toMatch(/the upload is kept, because another write/);
});

test.for([
  ["collected at once", true, "unsure"],
  ["still there", false, "encrypted"],
])(
  "an output that appears though Complete fails, and is %s, goes out once",
  async ([, collects, result], { deploy }) => {
    const world = await withPartner(deploy, { collects });
    world.proxy.on(
      /^CompleteMultipartUpload/,
      appearsButFails(world.store, () => collects && world.collect()),
    );
    world.store.putObject("inbox", "pay/a", SMALL);
    await world.notify("pay/a");
    await world.drain();
    world.collect();
    expect(world.collected).toEqual(["pay/a"]);
    expect(results(world)).toEqual([result]);
  },
);

test("a first Complete that is refused, because the last output was collected just then, is no doubt", async ({
  deploy,
}) => {
  const world = await withPartner(deploy, { collects: false });
  world.upload("pay/a", SMALL);
  await world.drain();
  world.proxy.on(/^CompleteMultipartUpload/, ({ pass }) => pass(world.collect()));
  world.upload("pay/a", bytes(101));
  await world.drain();
  expect(results(world)).toEqual(["encrypted", "encrypted"]);
});

test("a Complete that was denied is no doubt once its upload has been replaced", async ({ deploy }) => {
  const world = await withPartner(deploy);
  world.proxy.on(/^CompleteMultipartUpload/, denied);
  world.upload("pay/a", SMALL);
  await world.drain();
  world.upload("pay/a", bytes(101));
  await world.notify("pay/a");
  expect(results(world)).toEqual(["encrypted"]);
});

test("after a crash, the output that was to be replaced proves that nothing went out", async ({ deploy }) => {
  const world = await withPartner(deploy, { collects: false });
  world.upload("pay/a", SMALL);
  await world.drain();
  world.collect = () => {};
  world.upload("pay/a", bytes(101));
  crashAt(world, /^CompleteMultipartUpload/, { isSent: false });
  await expect(world.notify("pay/a")).rejects.toThrow(/died/);
  world.upload("pay/a", bytes(102));
  await world.notify("pay/a");
  expect(results(world)).toEqual(["encrypted", "encrypted"]);
});

test("an error inside Complete's 200 gives no receipt", async ({ deploy }) => {
  const world = await withPartner(deploy);
  world.proxy.on(/^CompleteMultipartUpload/, errorInsideOk);
  world.upload("pay/a", SMALL);
  await expect(world.notify("pay/a")).rejects.toThrow(/no ETag/);
  expect(results(world)).toEqual([]);
  await world.notify("pay/a");
  expect(world.collected).toEqual(["pay/a"]);
});

test("an intent in a newer format stops the delivery", async ({ deploy }) => {
  const world = await withPartner(deploy);
  world.upload("pay/a", SMALL);
  await world.drain();
  const { key, body } = world.store.objectsIn("index").find((each) => each.key.startsWith("_intents/"));
  world.store.putObject("index", key, Buffer.from(JSON.stringify({ ...JSON.parse(body), format: 2 })));
  world.upload("pay/a", bytes(101));
  await expect(world.notify("pay/a")).rejects.toThrow(/_intents/);
  expect(world.collected).toEqual(["pay/a"]);
});

test("a delivery that was begun under earlier names is not completed there", async ({ deploy }) => {
  const world = await withPartner(deploy);
  world.proxy.on(/^CompleteMultipartUpload/, denied);
  world.upload("pay/a", SMALL);
  await world.drain();
  await world.anotherLambda({ OUTPUT_PREFIX: "new/", AWS_ACCESS_KEY_ID: "renamed" }).invoke(eventFor("pay/a"));
  expect(world.collected).toEqual(["new/pay/a"]);
});

test("uniqueNames ignores the receipts of another inbox", async ({ deploy }) => {
  const world = await withPartner(deploy);
  world.upload("unique/a", SMALL);
  await world.drain();
  const [{ key, body }] = world.store.objectsIn("receipts");
  world.store.putObject("receipts", key, Buffer.from(String(body).replace('"inbox"', '"another"')));
  world.upload("unique/a", bytes(101));
  await world.drain();
  expect(world.collected).toEqual(["unique/a", "unique/a"]);
});

test("a damaged intent is named, with the field that is wrong", async ({ deploy }) => {
  const world = await withPartner(deploy);
  world.upload("pay/a", SMALL);
  await world.drain();
  const { key, body } = world.store.objectsIn("index").find((each) => each.key.startsWith("_intents/"));
  world.store.putObject("index", key, Buffer.from(String(body).replace('"provenance"', '"lost"')));
  await expect(world.notify("pay/a")).rejects.toThrow(/_intents\/\w+ is not an intent: its "output.provenance" is/);
});

test("another stack's receipt of the same upload is not taken for ours", async ({ deploy }) => {
  const world = await withPartner(deploy);
  world.upload("unique/a", SMALL);
  await world.drain();
  world.named.twin = "the hash key of another stack";
  const twin = { SOURCE_HASH_SECRET_ID: "secret-named-twin", OUTPUT_PREFIX: "twin/", AWS_ACCESS_KEY_ID: "twin" };
  world.store.createBucket("twin-index");
  const lambda = world.anotherLambda({ ...twin, RECEIPT_INDEX_BUCKET: "twin-index", INTENT_BUCKET: "twin-index" });
  for (let n = 0; n < 2; n++) await lambda.invoke(eventFor("unique/a"));
  expect(world.collected).toEqual(["unique/a", "twin/unique/a"]);
});

test("uniqueNames refuses a second upload with the same output under another suffix", async ({ deploy }) => {
  const world = await withPartner(deploy);
  const lambda = world.anotherLambda({ INBOX_SUFFIXES: ".pgp,.gpg", STRIP_SUFFIX: "true" });
  world.upload("unique/pay.csv.gpg", SMALL);
  await lambda.invoke(eventFor("unique/pay.csv.gpg"));
  world.upload("unique/pay.csv.pgp", SMALL);
  await expect(lambda.invoke(eventFor("unique/pay.csv.pgp"))).rejects.toThrow(/has uniqueNames/);
  expect(world.collected).toEqual(["unique/pay.csv"]);
});

test("an open intent is no doubt once the upload has been delivered with deliverOnce off", async ({ deploy }) => {
  const world = await withPartner(deploy, { collects: false });
  world.store.putObject("inbox", "pay/a", SMALL);
  crashAt(world, /^CompleteMultipartUpload/, { isSent: false });
  await expect(world.notify("pay/a")).rejects.toThrow(/died/);
  const off = { ROUTES_FILE: undefined, OUTPUT_BUCKET: "output", CIPHER: "age", AGE_RECIPIENTS: RECIPIENT };
  await world.anotherLambda(off).invoke(eventFor("pay/a"));
  await world.notify("pay/a");
  expect(results(world)).toEqual(["encrypted"]);
  expect(await world.deadLetters()).toEqual([]);
});
