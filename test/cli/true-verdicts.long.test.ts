/** The commands never say more than they know, and one bad item stops no other. */
import { ReceiveMessageCommand, SendMessageCommand } from "@aws-sdk/client-sqs";
import { expect } from "vitest";
import { createSqsClient } from "../../lib/aws/sqs.ts";
import { messageFor } from "../../lib/contract/messages.ts";
import { localConnection, localOutputs } from "../../local/address.ts";
import { RECIPIENT, xorReference } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { exchange, json, TEXT } from "../support/exchange.ts";
import { loseAnswer, s3Error, withHeaders } from "../support/proxy.ts";
import { test } from "../support/world.ts";

const TO_AGE = { plain: { CIPHER: "age", AGE_RECIPIENTS: RECIPIENT } };
const denied = s3Error(403, "AccessDenied");
const receiptObjectOf = (world, name) =>
  world.store.objectsIn("receipts").find(({ body }) => body.includes(`"${name}"`));
const states = async (running) => (await json(running)).problems.map(({ key, state }) => `${key}: ${state}`);

function deadLetterQueueOf(world) {
  const [sqs, QueueUrl] = [
    createSqsClient(localConnection(world.direct)),
    localOutputs(world.direct).DeadLetterQueueUrl,
  ];
  return (Command, input) => sqs.send(new Command({ QueueUrl, ...input }));
}

test("a receipt that is cut short does not make its output damaged", async ({ deploy }) => {
  const { world, run } = await exchange(deploy, "plain/a", "plain/b");
  const { key, body } = receiptObjectOf(world, "plain/a");
  world.store.putObject("receipts", key, body.subarray(0, 40));
  expect((await run("verify")).text).toMatch(
    /^unreadable plain\/a: \S+ is not a receipt.*\n2 objects checked, 1 problem/,
  );
});

test("damage is cured by resend if the upload is there, and otherwise the output is to be kept", async ({ deploy }) => {
  const { world, run } = await exchange(deploy, "plain/a", "plain/b");
  world.store.deleteObject("inbox", "plain/b");
  for (const key of ["plain/a", "plain/b"]) world.output(key).body[1] ^= 1;
  const { text } = await run("verify");
  expect(text).toMatch(
    /^damaged +plain\/a: .*`bucket-cipher resend plain\/a --uploaded \S+`.*\ndamaged +plain\/b: .*so keep it/,
  );
  expect(text).not.toMatch(/delete/i);
});

test("verify knows a decrypting route's XOR limit, and does not blame the output for a wrong key", async ({
  deploy,
}) => {
  const { world, after } = await exchange(deploy);
  const limit = { XOR_LIMIT_BYTES: "3" };
  world.upload("archive/moved/a", xorReference(TEXT, undefined, { limit: 3 }));
  await world.anotherLambda(limit).invoke(JSON.parse(messageFor({ bucket: "inbox", key: "archive/moved/a" })));
  const { run, succeed } = after({ moved: limit });
  await succeed("verify --key-file xor.key -i age.key");
  expect(await states(run("verify --json --key text:wrong -i age.key"))).toEqual(["archive/moved/a: unreadable"]);
});

test("one receipt's 403 switches off no other, and with none to read nothing is called missing", async ({ deploy }) => {
  const { world, after } = await exchange(deploy, "plain/a", "plain/collected");
  world.store.deleteObject("output", "plain/collected");
  const { run } = after({ plain: { DELIVER_ONCE: "true" } });
  world.proxy.on(/^GetObject receipts/, denied);
  expect(await json(run("verify --json"))).toMatchObject({
    collected: 1,
    problems: [{ key: "plain/a", state: "unreadable" }],
  });
  world.proxy.on(/^\w+ receipts/, denied, Infinity);
  expect(await states(run("verify --json"))).toEqual(["plain/collected: unreadable"]);
});

test("rekey fails if it could not look at an output under an earlier name", async ({ deploy }) => {
  const { world, after } = await exchange(deploy, "plain/a");
  world.proxy.on(/^HeadObject output/, s3Error(409, "OperationAborted"));
  const { status, text } = await after({ plain: { ...TO_AGE.plain, OUTPUT_PREFIX: "new/" } }).run("rekey");
  expect(text).toMatch(/1 failed/);
  expect(status).toBe(1);
});

test("retry goes on past an output of a newer format, and status past a garbled letter", async ({ deploy }) => {
  const { world, run, succeed } = await exchange(deploy, "insurer/a.pgp", "insurer/b.pgp");
  const MessageAttributes = { uploads: { DataType: "String", StringValue: "[null, {" } };
  await deadLetterQueueOf(world)(SendMessageCommand, {
    MessageBody: messageFor({ bucket: "inbox", key: "c" }),
    MessageAttributes,
  });
  expect((await json(succeed("status --json"))).failed).toBe(3);
  world.store.putObject("output", "insurer/a", TEXT, undefined, { "bc-format": "2" });
  const { status, text, stderr } = await run("retry --json");
  expect(JSON.parse(text)).toEqual({ retried: 2, unknown: 1 });
  expect(stderr).toMatch(/a.pgp: could not check.*format 2/);
  expect(status).toBe(1);
});

test("backfill names a message that the queue refused, and queues the rest", async ({ deploy }) => {
  const { world, run } = await exchange(deploy, "plain/a", "plain/b");
  world.proxy.on(/^SendMessageBatch/, async ({ forward, send }) => {
    const { Successful } = JSON.parse((await forward()).body);
    send({
      status: 200,
      body: JSON.stringify({ Successful: Successful.slice(1), Failed: [{ Id: "0", Code: "Oops" }] }),
    });
  });
  expect(await run("backfill")).toMatchObject({
    status: 1,
    text: "1 object queued, 1 failed\n",
    stderr: expect.stringMatching(/plain\/a: .*Oops/),
  });
});

test("dead letters that are hidden still count", async ({ deploy }) => {
  const { world, run } = await exchange(deploy, "stray");
  await deadLetterQueueOf(world)(ReceiveMessageCommand, { VisibilityTimeout: 600 });
  expect(await run("status --check")).toMatchObject({ status: 1, text: "0 pending\n1 failed (1 not seen)\n" });
  expect(await run("retry")).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/1 dead letter could not be read/),
  });
});

test.for([
  ['"recipients" is null', (receipt) => JSON.stringify({ ...receipt, recipients: null })],
  ['"route" is a list', (receipt) => JSON.stringify({ ...receipt, route: ["=1+1"] })],
  ["size is 3 MB", (receipt) => JSON.stringify({ ...receipt, cause: "x".repeat(3e6) })],
])("trace names a receipt whose %s, and goes on", async ([, spoil], { deploy }) => {
  const { world, run } = await exchange(deploy, "plain/a", "plain/Müller");
  const { key, body } = receiptObjectOf(world, "plain/a");
  world.store.putObject("receipts", key, Buffer.from(spoil(JSON.parse(body))));
  const { status, text, stderr } = await run("trace --since 1d --csv --bom");
  expect(stderr).toContain(`${key} is not a receipt`);
  expect(text).toMatch(/^\uFEFFtime,result.*\n[^\n]*Müller[^\n]*\n$/);
  expect(status).toBe(1);
});

test.for(["-rf", "a\tb", "it's `x` $HOME \\ \u202e!"])(
  "a printed command works when pasted, for the name %j",
  async (name, { deploy }) => {
    const world = await deploy();
    const second = world.stack.outputs.map(([key, value]) => [key.replace("Cipher", "Second"), value]);
    const { run, shell } = workspaceOf(world, [...world.stack.outputs, ...second], undefined, {
      BUCKET_CIPHER_STACK: "Other",
    });
    world.upload(name, TEXT);
    await world.drain();
    world.output(name).body[0] ^= 1;
    const { text } = await run("verify --stack BucketCipher --instance Second --region us-east-1");
    const [, command] = /`bucket-cipher (resend [^`]*--region us-east-1[^`]*)`/.exec(text);
    expect((await shell(`bc ${command}`)).text).toBe("1 upload resent\n");
  },
);

test("resend says that it sent the copy, though Ctrl-C came before the answer", async ({ deploy }) => {
  const { world, run } = await exchange(deploy, "plain/a");
  world.proxy.on(/^CompleteMultipartUpload inbox/, ({ forward }) => forward().then(() => running.child.kill("SIGINT")));
  const running = run("resend plain/a");
  const { stderr } = await running;
  expect(stderr).toMatch(/^resent plain\/a\n/);
  expect(stderr).not.toMatch(/discarded/);
});

test("resend says that it does not know, if the copy has gone by the time that it looks", async ({ deploy }) => {
  const { world, run } = await exchange(deploy, "plain/a");
  world.proxy.on(/^CompleteMultipartUpload inbox/, async ({ forward, request }) => {
    await forward();
    world.store.deleteObject("inbox", "plain/a");
    request.socket.destroy();
  });
  expect(await run("resend plain/a")).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/may or may not have been written/),
  });
});

test("put names an upload that Ctrl-C has left in doubt", async ({ deploy }) => {
  const { world, run, write } = await exchange(deploy);
  write("a", TEXT);
  world.proxy.on(/^PutObject inbox/, () => running.child.kill("SIGINT"));
  const running = run("put a --route plain");
  expect((await running).stderr).toMatch(/s3:\/\/inbox\/plain\/a may or may not have been written/);
});

test("under deliverOnce, a lost answer does not make put upload twice", async ({ deploy }) => {
  const { world, after } = await exchange(deploy);
  const { succeed, write } = after({ plain: { DELIVER_ONCE: "true" } });
  write("a", TEXT);
  world.proxy.on(/^(PutObject|CompleteMultipartUpload) inbox/, loseAnswer);
  await succeed("put a --route plain");
  expect(await world.queued()).toBe(1);
});

test("a rekeyed output gets its receipt after Ctrl-C, and a late receipt keeps the uploader", async ({ deploy }) => {
  const { world, after } = await exchange(deploy, "plain/a", "plain/b");
  for (const { key, body } of world.store.objectsIn("receipts")) {
    world.store.putObject(
      "receipts",
      key,
      Buffer.from(String(body).replace(/"principal":"\d+"/, '"principal":"alice"')),
    );
  }
  const { run, succeed } = after(TO_AGE);
  const held = world.proxy.hold(/^PutObject index/);
  const running = run("rekey plain/a");
  const release = await held;
  running.child.kill("SIGINT");
  release();
  expect((await running).stderr).toMatch(/^rekeyed plain\/a/);

  world.proxy.on(/^PutObject index/, denied);
  await run("rekey plain/b");
  await succeed("rekey plain/b");
  const rekeyed = world.receipts().filter((receipt) => receipt.rekeyed);
  expect(rekeyed.map(({ source }) => `${source.key} ${source.principal}`)).toEqual(["plain/a alice", "plain/b alice"]);
});

test("a lost answer to Create leaves nothing open, and someone else's multipart is spared", async ({ deploy }) => {
  const { world, succeed } = await exchange(deploy, "plain/a");
  world.expectedOpenMultiparts = 1;
  const theirs = world.store.createMultipartUpload("inbox", "plain/b");
  world.store.uploadPart(theirs, 1, TEXT);
  world.proxy.on(/^CreateMultipartUpload inbox/, loseAnswer);
  await succeed("resend plain/a --as plain/b");
  expect(world.store.openMultiparts().map(({ uploadId }) => uploadId)).toEqual([theirs]);
});

test.for([
  ["resend plain/a", "inbox"],
  ["rekey plain/a", "output"],
])("%s keeps Expires, a name that is not ASCII, and an event hold", async ([command, bucket], { deploy }) => {
  const { world, after } = await exchange(deploy, "plain/a");
  const kept = {
    expires: "Thu, 01 Jan 2099 00:00:00 GMT",
    "x-amz-website-redirect-location": "/elsewhere",
    "x-amz-object-lock-mode": "COMPLIANCE",
    "x-amz-object-lock-event-hold": "ON",
    "x-amz-object-lock-event-hold-duration-days": "30",
    "content-language": "d\u00c3\u00a4",
  };
  const movingDate = { "x-amz-object-lock-retain-until-date": new Date(Date.now() + 30 * 86_400_000).toISOString() };
  world.proxy.on(new RegExp(`^HeadObject ${bucket}`), withHeaders({ ...kept, ...movingDate }), Infinity);
  expect((await after(TO_AGE).succeed(command)).stderr).toMatch(/ACL and its annotations.* not carried over/);
  const { headers } = world.proxy.matching(/^CreateMultipartUpload/).at(-1);
  expect(headers).toMatchObject(kept);
  expect(headers).not.toHaveProperty("x-amz-object-lock-retain-until-date");
  expect(headers.authorization).not.toContain("content-language");
});

test("verify does not advise resend for a damaged output of an earlier upload", async ({ deploy }) => {
  const { world, after } = await exchange(deploy, "plain/a");
  world.output("plain/a").body[0] ^= 1;
  world.upload("plain/a", Buffer.from("a newer upload"));
  world.discardEvents();
  const { text } = await after({ plain: { OUTPUT_PREFIX: "v2/" } }).run("verify");
  expect(text).toMatch(/^damaged +plain\/a: .*its upload was not found/m);
});
