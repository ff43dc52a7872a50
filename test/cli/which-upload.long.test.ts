/** Monday's pay.csv and Tuesday's are two uploads, and each command says which one it means. */
import { expect } from "vitest";
import { messageFor } from "../../lib/contract/messages.ts";
import { whileDelivering } from "../support/cli.ts";
import { withPartner } from "../support/collecting.ts";
import { workspaceOf } from "../support/deployment.ts";
import { json, TEXT } from "../support/exchange.ts";
import { s3Error } from "../support/proxy.ts";
import { test } from "../support/world.ts";

const HOUR_MS = 3_600_000;
const hoursAgo = (hours) => new Date(Math.floor((Date.now() - hours * HOUR_MS) / 1000) * 1000);
const adviceIn = (text, command) =>
  [...text.matchAll(new RegExp(`\`bucket-cipher (${command} [^\`]*)\``, "g"))].map(([, line]) => line);

async function payments(deploy) {
  const world = await withPartner(deploy);
  /** Returns the upload's time. */
  async function send(key, hours, { isSentTwice = false } = {}) {
    world.upload(key, TEXT);
    world.sources.at(-1).lastModified = hoursAgo(hours);
    // A first try from the queue would wait for another worker's receipt.
    if (isSentTwice) await world.notify(key);
    await world.drain();
    return world.sources.at(-1).lastModified.toISOString();
  }
  /** The answer to Complete is lost, and the partner has collected the output by the next try. */
  function sendInDoubt(key, hours) {
    world.proxy.on(/^CompleteMultipartUpload output/, async ({ forward, request }) => {
      await forward();
      world.collect();
      request.socket.destroy();
    });
    return send(key, hours, { isSentTwice: true });
  }
  function sendAndFail(key, hours) {
    world.proxy.on(/^CreateMultipartUpload output/, s3Error(403, "AccessDenied"));
    return send(key, hours);
  }
  return { world, send, sendInDoubt, sendAndFail, ...workspaceOf(world) };
}

test("after receipts were off, backfill sends nothing that is older than the new ones, unless told to", async ({
  deploy,
}) => {
  const { world, send, run, succeed } = await payments(deploy);
  await send("pay/a", 5);
  for (const bucket of ["receipts", "index"]) world.store.emptyBucket(bucket);
  world.stackTimes = { CreationTime: hoursAgo(9), LastUpdatedTime: hoursAgo(3) };
  await send("pay/b", 1);

  expect((await run("verify")).text).toMatch(
    /^may have been delivered pay\/a: .* receipts began, which was no later than .*\n2 objects.* 1 problem/,
  );
  expect((await succeed("trace pay/a")).stderr).toMatch(/the receipts began no later than/);
  expect(await json(succeed("backfill --json"))).toEqual({ queued: 1, mayHaveBeenDelivered: 1 });
  await world.drain();
  expect(world.collected).toEqual(["pay/a", "pay/b"]);

  await succeed("backfill --assume-undelivered");
  await world.drain();
  expect(world.collected).toEqual(["pay/a", "pay/b", "pay/a"]);
});

test("backfill sends what the inbox held before the stack was created", async ({ deploy }) => {
  const { world, succeed } = await payments(deploy);
  world.store.putObject("inbox", "pay/a", TEXT).lastModified = hoursAgo(5);
  world.discardEvents();
  world.stackTimes = { CreationTime: hoursAgo(2), LastUpdatedTime: hoursAgo(1) };
  expect(await json(succeed("backfill --json"))).toEqual({ queued: 1 });
});

test("resend does not send Tuesday's upload for Monday's doubt", async ({ deploy }) => {
  const { world, send, sendInDoubt, run, succeed } = await payments(deploy);
  const monday = await sendInDoubt("pay/a", 48);
  const tuesday = await send("pay/a", 24);

  expect(await run("resend pay/a")).toMatchObject({ status: 2, stderr: expect.stringContaining(monday) });
  expect(await run(`resend pay/a --uploaded ${monday}`)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/does not keep an upload of/),
  });
  expect(await world.queued()).toBe(0);

  await succeed(`resend pay/a --uploaded ${tuesday}`);
  await world.drain();
  expect(world.collected).toEqual(["pay/a", "pay/a", "pay/a"]);
  expect((await json(run("status --json"))).failures).toMatchObject([{ uploaded: monday, delivered: "maybe" }]);
});

test("the dismiss that status advises clears one upload, though another has failed since", async ({ deploy }) => {
  const { sendInDoubt, sendAndFail, run, succeed } = await payments(deploy);
  await sendInDoubt("pay/a", 48);
  const [dismiss] = adviceIn((await succeed("status")).text, "dismiss");
  const tuesday = await sendAndFail("pay/a", 24);

  expect(await run("dismiss pay/a")).toMatchObject({ status: 2, stderr: expect.stringMatching(/2 uploads of/) });
  await succeed(dismiss);
  expect((await run(dismiss)).status).toBe(1);
  expect((await json(run("status --json"))).failures).toMatchObject([{ uploaded: tuesday }]);
});

test("an advised resend sends once, however often it is run", async ({ deploy }) => {
  const { world, sendInDoubt, run, succeed } = await payments(deploy);
  await sendInDoubt("pay/a", 48);
  const [resend] = adviceIn((await succeed("status")).text, "resend");
  await succeed(resend);
  await world.drain();
  expect((await run(resend)).status).toBe(1);
  expect(await world.queued()).toBe(0);
});

test("an upload that was resent under another name is not missing, and is not sent again", async ({ deploy }) => {
  const { world, sendAndFail, succeed } = await payments(deploy);
  await sendAndFail("pay/a", 2);
  await succeed("resend pay/a --as pay/b");
  await world.drain();
  expect(await json(succeed("verify --json"))).toMatchObject({ problems: [], resent: 1, collected: 1 });
  expect(await json(succeed("backfill --json"))).toEqual({ queued: 1, decided: 1 });
  await world.notify("pay/a");
  await world.drain();
  expect(world.collected).toEqual(["pay/b"]);
  expect((await succeed("trace pay/a")).text).toMatch(/resent as pay\/b/);
});

test("a resend that made its copy and could not record that is not made again", async ({ deploy }) => {
  const { world, sendAndFail, run } = await payments(deploy);
  const uploaded = await sendAndFail("pay/a", 2);
  world.proxy.on(/^PutObject index\/_intents\/decisions/, ({ pass }) => pass());
  world.proxy.on(/^PutObject index\/_intents\/decisions/, s3Error(400, "InvalidRequest"));
  await run(`resend pay/a --uploaded ${uploaded} --as pay/b`);
  expect(await run(`resend pay/a --uploaded ${uploaded} --as pay/c`)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/was resent as pay\/b/),
  });
});

test("put --skip-unchanged --wait fails for an unchanged file whose upload failed or is pending", async ({
  deploy,
}) => {
  const { world, run, write, succeed } = await payments(deploy);
  write("a", TEXT);
  const put = "put a --route pay --skip-unchanged --wait --timeout";
  await succeed("put a --route pay");
  expect(await run(`${put} 0.2`)).toMatchObject({ status: 1, stderr: expect.stringMatching(/pay\/a: timed out/) });
  world.proxy.on(/^CreateMultipartUpload output/, s3Error(403, "AccessDenied"));
  await world.drain();
  expect(await run(`${put} 60`)).toMatchObject({ status: 1, stderr: expect.stringMatching(/pay\/a: .*AccessDenied/) });

  await succeed("retry");
  expect((await whileDelivering(world, run(`${put} 60`))).status).toBe(0);
  expect(world.collected).toEqual(["pay/a"]);
});

test("a refused duplicate that was dismissed passes verify, and trace says so", async ({ deploy }) => {
  const { world, send, run, succeed } = await payments(deploy);
  await send("unique/a", 2);
  const second = await send("unique/a", 0);
  expect((await run("verify")).status).toBe(1);
  await succeed("dismiss unique/a");
  expect(await json(succeed("verify --json"))).toMatchObject({ problems: [], dismissed: 1 });
  expect((await json(succeed("trace unique/a --json"))).decisions).toMatchObject([
    { key: "unique/a", uploaded: second, action: "dismissed" },
  ]);
  await succeed("backfill");
  await world.drain();
  expect(world.collected).toEqual(["unique/a"]);
  expect(world.heldLetters()).toBe(0);
});

test("trace shows that retry cleared an upload which was never delivered", async ({ deploy }) => {
  const { send, sendAndFail, succeed } = await payments(deploy);
  await sendAndFail("pay/a", 2);
  await send("pay/a", 1);
  expect(await json(succeed("retry --json"))).toEqual({ retried: 0, neverDelivered: 1 });
  expect((await succeed("trace pay/a")).text).toMatch(/failed {2}pay\/a.*cleared at .*never delivered.*encrypted/s);
});

test("what is left of a dead letter is listed under its own route", async ({ deploy }) => {
  const { world, run, succeed } = await payments(deploy);
  const keys = ["pay/a", "unique/b"];
  for (const key of keys) world.upload(key, TEXT);
  world.discardEvents();
  world.proxy.on(/^CreateMultipartUpload output/, s3Error(403, "AccessDenied"), 2);
  await world.enqueue(messageFor(...keys.map((key) => ({ bucket: "inbox", key }))));
  await world.drain();
  await succeed("dismiss pay/a");
  expect((await json(run("status --json"))).failures).toMatchObject([{ key: "unique/b", route: "unique" }]);
  expect((await json(run("status --json --route pay"))).failed).toBe(0);
});
