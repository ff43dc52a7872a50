import { expect } from "vitest";
import { MAX_TRIES } from "../../lib/contract/environment.ts";
import { bytes, KEY_HEX, KEY_TEXT, MiB } from "../support/data.ts";
import { apiError, refuseEarly, s3Error, staySilent } from "../support/proxy.ts";
import { eventFor, test, until } from "../support/world.ts";

const asDelivery = (count) => (event) => {
  for (const { attributes } of event.Records) attributes.ApproximateReceiveCount = String(count);
  return event;
};

const sseCRefusal = ({ send }) =>
  send({
    status: 400,
    body: "<Error><Code>InvalidRequest</Code><Message>The object was stored using a form of Server Side Encryption.</Message></Error>",
  });

test.for([
  ["an archived object", /^GetObject inbox\/bad/, s3Error(403, "InvalidObjectState"), /archived; restore it/],
  ["a denied HEAD", /^HeadObject output\/bad/, s3Error(403), /HeadObject s3:\/\/output\/bad: HTTP 403: access denied/],
  ["a denied write", /^PutObject output\/bad/, s3Error(403, "AccessDenied"), /PutObject .*access denied/],
  ["a source under SSE-C", /^GetObject inbox\/bad/, sseCRefusal, /customer-provided key \(SSE-C\)/],
  ["a missing bucket", /^PutObject output\/bad/, s3Error(404, "NoSuchBucket"), /NoSuchBucket/],
])("%s is a dead letter at once, and its neighbour succeeds", async ([, pattern, fault, cause], { deploy }) => {
  const world = await deploy();
  world.proxy.on(pattern, fault);
  for (const key of ["bad", "good"]) world.upload(key, bytes(99, key));
  await world.drain();
  expect(await world.deadLetters()).toEqual([
    { body: expect.stringContaining('"bad"'), cause: expect.stringMatching(cause) },
  ]);
  expect(await world.queued()).toBe(0);
  expect(world.output("bad")).toBeUndefined();
  await world.expectOutput("good", bytes(99, "good"));
});

test("malformed messages are dead letters", async ({ deploy }) => {
  const world = await deploy();
  const badKey = JSON.stringify(eventFor("x")).replace('"x"', '"%E0%A4%A"');
  const bodies = ["not JSON", "null", "{}", '{"Records":[]}', '{"Records":[null]}', '{"Records":[{"s3":{}}]}', badKey];
  for (const body of bodies) await world.enqueue(body);
  await world.drain();
  const letters = await world.deadLetters();
  expect(letters.map(({ body }) => body).sort()).toEqual(bodies.sort());
  for (const { cause } of letters) expect(cause).toMatch(/^malformed message/);
});

test("unusable key text is a dead letter, and mending it takes effect at once", async ({ deploy }) => {
  const world = await deploy();
  world.keyText = `# mine\n${KEY_TEXT}f`;
  world.upload("a", bytes(99));
  await world.drain();
  expect(await world.deadLetters()).toMatchObject([{ cause: expect.stringMatching(/secret .*line 2: an odd count/) }]);

  world.keyText = Buffer.from(`\uFEFF${KEY_TEXT}`, "utf16le");
  await world.notify("a");
  await world.expectOutput("a", bytes(99));
});

test.for([
  ["is denied", apiError(400, "AccessDeniedException"), "failed", /GetSecretValue .*access denied/],
  ["is missing", apiError(400, "ResourceNotFoundException"), "failed", /ResourceNotFound/],
  [
    "comes garbled",
    ({ send }) => send({ status: 200, body: `{"SecretString":${KEY_HEX}` }),
    "retrying",
    /not be parsed/,
  ],
])("a secret that %s is reported", async ([, fault, result, cause], { deploy }) => {
  const world = await deploy();
  world.isCold = true;
  world.proxy.on(/^GetSecretValue/, fault, Infinity);
  world.upload("a", bytes(99));
  await world.deliver();
  expect(world.reports()).toMatchObject([{ result, cause: expect.stringMatching(cause) }]);
});

test("a passing failure comes back soon, then later, and at last is a dead letter with its cause", async ({
  deploy,
}) => {
  const world = await deploy();
  world.proxy.on(/^GetObject/, s3Error(501, "NotNow"), Infinity);
  for (const count of [1, 4, MAX_TRIES]) {
    world.upload(`try ${count}`, bytes(99));
    await world.deliver(asDelivery(count));
  }
  const [first, fourth] = world.proxy.matching(/^ChangeMessageVisibility/).map(({ input }) => input.VisibilityTimeout);
  expect(first).toBeLessThan(10);
  expect(fourth).toBeGreaterThanOrEqual(40);
  expect(await world.deadLetters()).toContainEqual({
    body: expect.stringContaining("try+8"),
    cause: expect.stringMatching(/gave up after 8 tries.*NotNow/),
  });
});

test("a message stays in the queue if it cannot be made a dead letter", async ({ deploy }) => {
  const world = await deploy();
  world.proxy.on(/^SendMessage/, apiError(400, "AccessDeniedException"));
  await world.enqueue("not JSON");
  await world.deliver();
  expect(await world.queued()).toBe(1);
  expect(await world.deadLetters()).toEqual([]);
});

test.for([
  ["would trigger itself", { OUTPUT_BUCKET: "inbox" }, "a", /trigger itself/],
  [
    "would trigger itself under its prefix",
    { OUTPUT_BUCKET: "inbox", INBOX_PREFIX: "a", OUTPUT_PREFIX: "a/" },
    "a",
    /trigger itself/,
  ],
  ["would need too long a key", { OUTPUT_SUFFIX: ".age" }, "é".repeat(511), /1,024 bytes/],
])("it refuses a write that %s", async ([, env, key, cause], { deploy }) => {
  const world = await deploy("xor", env);
  world.upload(key, bytes(99));
  await world.drain();
  expect(await world.deadLetters()).toMatchObject([{ cause: expect.stringMatching(cause) }]);
  expect(world.proxy.matching(/^PutObject/)).toEqual([]);
});

test("a HEAD that gets a bare 400 names SSE-C as the likely cause", async ({ deploy }) => {
  const world = await deploy();
  world.proxy.on(/^HeadObject inbox/, s3Error(400));
  await expect(world.notify("a")).rejects.toThrow(/HTTP 400: .*SSE-C/);
});

test("an object whose turn never came is not counted as failing, and its earlier failures still count", async ({
  deploy,
}) => {
  // Serial objects of this size take turns.
  const world = await deploy("pgp");
  world.proxy.on(/^PutObject output/, ({ read }) => read());
  for (const key of ["a", "b"]) world.upload(key, bytes(3 * MiB, key));
  const delivery = world.deliver(asDelivery(MAX_TRIES));
  await until(
    () => world.proxy.matching(/^PutObject/).length === 1 && world.proxy.matching(/^HeadObject inbox/).length === 2,
  );
  const waiting = world.proxy.matching(/^PutObject/)[0].key === "a" ? "b" : "a";
  world.lambda().expire();
  await delivery;
  expect(await world.deadLetters()).toMatchObject([{ body: expect.not.stringContaining(`"${waiting}"`) }]);
  expect(await world.queued()).toBe(1);

  world.proxy.on(/^PutObject output/, s3Error(501, "NotNow"));
  await world.drain();
  expect((await world.deadLetters()).map(({ cause }) => cause)).toContainEqual(
    expect.stringMatching(/gave up after 8.*NotNow/),
  );
});

test.for([
  [4, "5"],
  [5, undefined],
])("a message that was sent back %i times is sent back as copy %s", async ([copies, next], { deploy }) => {
  const world = await deploy();
  world.proxy.on(/^HeadObject output/, staySilent);
  world.upload("a", bytes(9));
  const delivery = world.deliver((event) => {
    event.Records[0].messageAttributes.copies = { stringValue: String(copies) };
    return event;
  });
  await until(() => world.proxy.matching(/^HeadObject/).length === 1);
  world.lambda().expire();
  await delivery;
  expect(world.proxy.matching(/^SendMessage/)[0]?.input.MessageAttributes.copies.StringValue).toBe(next);
  expect(await world.queued()).toBe(1);
});

test.for([
  ["a streamed part", "xor", 17 * MiB],
  ["a single request", "xor", 8 * MiB],
  ["a serial part", "pgp", 9 * MiB],
])("when S3 refuses %s and hangs up, its answer is the cause", async ([, stack, size], { deploy }) => {
  const world = await deploy(stack);
  world.proxy.on(/^(UploadPart|PutObject) output/, refuseEarly(403, "AccessDenied"), Infinity);
  world.upload("a", bytes(size));
  await world.drain();
  expect(await world.deadLetters()).toMatchObject([{ cause: expect.stringMatching(/^(?!gave up).*AccessDenied/) }]);
});

test("an expired signature is tried again", async ({ deploy }) => {
  const world = await deploy("age, kms, fan-out");
  const body = JSON.stringify({ __type: "InvalidSignatureException", message: "Signature expired: 20260101T000000Z" });
  world.proxy.on(/^Encrypt/, ({ send }) => send({ status: 400, body }), Infinity);
  world.upload("a", bytes(9));
  await world.drain();
  expect([await world.deadLetters(), world.reports()]).toMatchObject([[], [{ result: "retrying" }]]);
});
