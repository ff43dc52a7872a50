/** What the commands say and do on a route that delivers once. */
import { SendMessageCommand } from "@aws-sdk/client-sqs";
import { expect } from "vitest";
import { createSqsClient } from "../../lib/aws/sqs.ts";
import { messageFor } from "../../lib/contract/messages.ts";
import { localConnection, localOutputs } from "../../local/address.ts";
import { whileDelivering } from "../support/cli.ts";
import { withPartner } from "../support/collecting.ts";
import { RECIPIENT } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { exchange, json, OPEN, TEXT } from "../support/exchange.ts";
import { keyPath } from "../support/pgp.ts";
import { snsError } from "../support/proxy.ts";
import { test } from "../support/world.ts";

const adviceIn = (text, command) => new RegExp(`\`bucket-cipher (${command} [^\`]*)\``).exec(text)[1];

/** The answer to Complete is lost, and the partner has collected the output by the next look. */
async function inDoubt(deploy) {
  const world = await withPartner(deploy);
  world.proxy.on(/^CompleteMultipartUpload output/, async ({ forward, request }) => {
    await forward();
    world.collect();
    request.socket.destroy();
  });
  world.upload("pay/a", TEXT);
  await world.notify("pay/a");
  await world.drain();
  return { world, ...workspaceOf(world) };
}

test("status, trace and verify say that it may have been delivered, and what to ask", async ({ deploy }) => {
  const { run, succeed } = await inDoubt(deploy);
  expect((await succeed("status")).text).toMatch(/1 failed \(1 may have been delivered\).*ask the partner/s);
  expect((await succeed("trace pay/a")).text).toMatch(/may have been delivered {2}pay\/a.*ask the partner/s);
  expect(await run("verify")).toMatchObject({
    status: 1,
    text: expect.stringMatching(/^may have been delivered pay\/a: ask the partner/),
  });
});

test("retry and backfill never send it, and resend does", async ({ deploy }) => {
  const { world, succeed } = await inDoubt(deploy);
  expect(await json(succeed("retry --json"))).toEqual({ retried: 0, mayHaveBeenDelivered: 1 });
  await succeed("backfill");
  await world.drain();
  expect(world.collected).toEqual(["pay/a"]);

  await succeed(adviceIn((await succeed("status")).text, "resend"));
  await world.drain();
  expect(world.collected).toEqual(["pay/a", "pay/a"]);
  await succeed("status --check");
  await succeed("verify");
});

test("dismiss clears it, for verify too, and it stays unsent", async ({ deploy }) => {
  const { world, succeed } = await inDoubt(deploy);
  await succeed(adviceIn((await succeed("status")).text, "dismiss"));
  await succeed("backfill");
  await world.drain();
  await succeed("status --check");
  expect(await json(succeed("verify --json"))).toMatchObject({ dismissed: 1, problems: [] });
  expect(world.collected).toEqual(["pay/a"]);
});

test("a receipt that version 0.4 failed to store is a doubt, before and after dismiss", async ({ deploy }) => {
  const world = await withPartner(deploy);
  const { succeed } = workspaceOf(world);
  world.upload("pay/a", TEXT);
  await world.discardEvents();
  const reads = [{ key: "pay/a", size: TEXT.length, modifiedMs: world.sources[0].lastModified.getTime() }];
  const text = (StringValue) => ({ DataType: "String", StringValue });
  const letter = new SendMessageCommand({
    QueueUrl: localOutputs(world.direct).DeadLetterQueueUrl,
    MessageBody: messageFor({ bucket: "inbox", key: "pay/a" }),
    MessageAttributes: {
      cause: text("route pay: PutObject s3://receipts/receipts/0/0.json: AccessDenied"),
      uploads: text(JSON.stringify(reads)),
    },
  });
  await createSqsClient(localConnection(world.direct)).send(letter);
  for (const command of ["retry", "backfill", "dismiss pay/a", "backfill"]) {
    await succeed(command);
    await world.drain();
  }
  expect(world.collected).toEqual([]);
  expect(await world.deadLetters()).toEqual([]);
});

test("put --wait succeeds if the partner collects between two polls", async ({ deploy }) => {
  const world = await withPartner(deploy);
  const { run, write } = workspaceOf(world);
  write("a", TEXT);
  expect(await whileDelivering(world, run("put a --route pay --wait --timeout 60"))).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("encrypted s3://output/pay/a"),
  });
});

test("when the topic refuses, status says that the file was delivered, and what remains", async ({ deploy }) => {
  const world = await withPartner(deploy);
  const { succeed } = workspaceOf(world);
  world.proxy.on(/^Publish/, snsError(403, "AuthorizationError"));
  world.upload("pay/a", TEXT);
  await world.drain();
  const { text } = await succeed("status");
  expect(text).toContain("1 failed (1 delivered)");
  expect(text).toContain("what remains is its notice to the topic");
  await succeed("retry");
  await world.drain();
  expect(world.collected).toEqual(["pay/a"]);
  expect(world.notices).toHaveLength(1);
});

test("trace tells an output that was overwritten from one that was collected", async ({ deploy }) => {
  const world = await withPartner(deploy, { collects: false });
  const { succeed } = workspaceOf(world);
  for (const day of ["Monday", "Tuesday", "Wednesday"]) {
    if (day === "Wednesday") world.collect();
    world.upload("pay/a", day);
    await world.drain();
  }
  const [monday] = world.store.objectsIn("receipts");
  expect(monday.key).toContain(`/${world.receipts()[1].replaces}.json`);
  expect((await json(succeed("trace pay/a --json"))).outputs).toEqual(["replaced", "removed", "still there"]);
  expect((await succeed("trace --since 1d --csv")).text).toMatch(/"replaced".*\n.*"removed".*\n.*"still there"/);
});

test("resend overrides uniqueNames once, and the next upload of the name fails again", async ({ deploy }) => {
  const world = await withPartner(deploy);
  const { succeed } = workspaceOf(world);
  const upload = (text) => world.upload("unique/a", Buffer.from(text)) ?? world.drain();
  await upload("first");
  await upload("the second");
  await succeed("resend unique/a");
  await world.drain();
  expect(world.collected).toHaveLength(2);
  await succeed("status --check");
  await upload("and the third");
  expect(world.collected).toHaveLength(2);
  expect(await world.deadLetters()).toHaveLength(1);
});

test("rekey leaves a route that delivers once, unless it is asked for by name", async ({ deploy }) => {
  const { world, after } = await exchange(deploy, "plain/a");
  const { run, succeed } = after({ plain: { DELIVER_ONCE: "true", CIPHER: "age", AGE_RECIPIENTS: RECIPIENT } });
  const { status, stderr } = await run("rekey plain/");
  expect(status).toBe(1);
  expect(stderr).toMatch(/delivers once, and its partner would see a second file/);
  expect(world.output("plain/a").metadata["bc-cipher"]).toBe("xor");
  await succeed(adviceIn(stderr, "rekey"));
  expect(world.output("plain/a").metadata["bc-cipher"]).toBe("age");
});

test("after a rename, rekey advises a command that writes a receipt, and warns of one that cannot", async ({
  deploy,
}) => {
  const { world, after } = await exchange(deploy, "to-bank/a", "to-bank/b");
  const { run, succeed } = after({ payments: { like: "to-bank", PGP_ARMOR: "true" }, "to-bank": null });
  await succeed(`${adviceIn((await run(`rekey to-bank/a ${OPEN}`)).stderr, "rekey")} ${OPEN}`);
  expect(world.receipts().at(-1)).toMatchObject({ rekeyed: true, route: "payments", source: { key: "to-bank/a" } });

  const keys = `-R ${keyPath("curve")} --sign ${keyPath("us.private")} ${OPEN}`;
  expect((await succeed(`rekey s3://output/to-bank/b ${keys}`)).stderr).toMatch(/gets no new receipt, and its old one/);
});
