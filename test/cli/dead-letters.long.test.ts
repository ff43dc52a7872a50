/** `status`, `retry` and `dismiss`. */

import { SendMessageBatchCommand, SendMessageCommand } from "@aws-sdk/client-sqs";
import { expect } from "vitest";
import { createSqsClient } from "../../lib/aws/sqs.ts";
import { eventsInMessage, messageFor } from "../../lib/contract/messages.ts";
import { localConnection, localOutputs } from "../../local/address.ts";
import { expectRefusal } from "../support/cli.ts";
import { workspaceOf } from "../support/deployment.ts";
import { exchange, json, TEXT } from "../support/exchange.ts";
import { encryptTo, fromBank } from "../support/pgp.ts";
import { s3Error } from "../support/proxy.ts";
import { test } from "../support/world.ts";

test("retry says what was replaced, and keeps listed what can still be resent", async ({ deploy }) => {
  const { world, after, succeed } = await exchange(deploy);
  const failing = async (key, body) => world.upload(key, body) ?? world.drain();
  await failing("from-bank/lost.pgp", await encryptTo("us", TEXT));
  await failing("from-bank/lost.pgp", await encryptTo("us", Buffer.from("Tuesday")));
  await failing("from-bank/mounted.pgp", "");
  await failing("from-bank/mounted.pgp", await fromBank(TEXT));
  await failing("insurer/kept.gpg", "Monday");
  await failing("insurer/kept.pgp", "Tuesday");
  const moved = after({ "from-bank": { INBOX_PREFIX: "moved/" } });
  expect((await json(moved.succeed("status --route from-bank --json"))).failures.map(({ key }) => key)).toContain(
    "from-bank/lost.pgp",
  );
  expect((await json(succeed("status --json"))).failed).toBe(4);

  const { text, stderr } = await succeed("retry --json");
  expect(JSON.parse(text)).toEqual({ retried: 2, kept: 1, neverDelivered: 1, filled: 1 });
  expect(stderr).toMatch(/lost.pgp: it was replaced by a newer upload, and was never delivered/);
  const [{ advice }] = (await json(succeed("status --json"))).failures;
  await succeed(/`bucket-cipher (.*)`/.exec(advice)[1]);
  expect(world.store.objectsIn("inbox").at(-1)).toMatchObject({
    key: expect.stringMatching(/^insurer\/\d+T\d+Z-kept.gpg$/),
    body: Buffer.from("Monday"),
  });
  expect(await world.deadLetters()).toEqual([]);
});

test("status and retry count 5,000 dead letters", async ({ deploy }) => {
  const world = await deploy();
  const sqs = createSqsClient(localConnection(world.direct));
  for (let batch = 0; batch < 500; batch++) {
    const Entries = Array.from({ length: 10 }, (_, n) => ({
      Id: `${n}`,
      MessageBody: messageFor({ bucket: "inbox", key: `${batch}-${n}` }),
    }));
    await sqs.send(new SendMessageBatchCommand({ QueueUrl: localOutputs(world.direct).DeadLetterQueueUrl, Entries }));
  }
  const { succeed } = workspaceOf(world);
  expect((await json(succeed("status --json"))).failed).toBe(5000);
  expect(await json(succeed("retry --json"))).toEqual({ retried: 5000 });
  expect(await world.queued()).toBe(5000);
});

/** Gives the dead-letter queue one letter that names all these uploads. */
async function withLetter(deploy, ...keys) {
  const world = await deploy();
  const MessageBody = messageFor(...keys.map((key) => ({ bucket: "inbox", key })));
  const QueueUrl = localOutputs(world.direct).DeadLetterQueueUrl;
  await createSqsClient(localConnection(world.direct)).send(new SendMessageCommand({ QueueUrl, MessageBody }));
  const listed = async () =>
    (await world.deadLetters()).flatMap(({ body }) => eventsInMessage(body).map(({ key }) => key));
  return { world, listed, ...workspaceOf(world) };
}

const refuseEntry = ({ call, send }) => {
  const Failed = [{ Id: call.input.Entries[0].Id, Code: "InternalError", SenderFault: false }];
  send({ status: 200, headers: {}, body: JSON.stringify({ Failed, Successful: [] }) });
};

test.for([
  ["retry", 1],
  ["dismiss", 0],
])("%s leaves listed the other uploads that a letter names", async ([command, queued], { deploy }) => {
  const { world, listed, succeed } = await withLetter(deploy, "a", "b", "c");
  await succeed(`${command} b`);
  expect(await listed()).toEqual(["a", "c"]);
  expect(await world.queued()).toBe(queued);
});

test("retry keeps a failure whose message the queue refused", async ({ deploy }) => {
  const { world, listed, run } = await withLetter(deploy, "a");
  world.proxy.on(/^SendMessageBatch/, refuseEntry);
  expectRefusal(await run("retry"), 1, /the queue refused a message \(InternalError\)/);
  expect(await listed()).toEqual(["a"]);
});

test("dismiss fails if the dead-letter queue keeps the letter", async ({ deploy }) => {
  const { world, run } = await withLetter(deploy, "a");
  world.proxy.on(/^DeleteMessageBatch/, refuseEntry);
  expectRefusal(await run("dismiss a"), 1, /the dead-letter queue kept a message/);
});

test("an event whose name can be read in two ways is one failure, which answers to both", async ({ deploy }) => {
  const world = await deploy("decrypt");
  world.store.putObject("inbox", "a b", TEXT);
  await world.drain();
  const { succeed } = workspaceOf(world);
  await succeed(["dismiss", "a b"]);
  await world.enqueue(JSON.stringify({ detail: { bucket: { name: "inbox" }, object: { key: "a+b" } } }));
  await world.drain();
  expect((await json(succeed("status --json"))).failures).toMatchObject([{ key: "a b" }]);
});

test("retry clears nothing while it cannot tell what became of an upload", async ({ deploy }) => {
  const world = await deploy("decrypt");
  world.upload("a", TEXT);
  await world.drain();
  world.proxy.on(/^HeadObject inbox/, s3Error(501, "NotNow"));
  expect((await workspaceOf(world).run("retry")).status).toBe(1);
  expect(await world.deadLetters()).toHaveLength(1);
});
