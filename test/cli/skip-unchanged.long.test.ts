/** What `put --skip-unchanged` sends, and what `put` says when S3's answer is unclear. */
import { utimesSync } from "node:fs";
import { expect } from "vitest";
import { whileDelivering } from "../support/cli.ts";
import { withPartner } from "../support/collecting.ts";
import { workspaceOf } from "../support/deployment.ts";
import { exchange, TEXT } from "../support/exchange.ts";
import { appearsButFails, errorInsideOk } from "../support/half-completed.ts";
import { s3Error } from "../support/proxy.ts";
import { test } from "../support/world.ts";

const PUT = "put a --route pay --skip-unchanged";

/** `pay/a` has been sent, delivered and collected. */
async function paid(deploy, { removesSource = false } = {}) {
  const world = await withPartner(deploy);
  const withRemoval = ([name, value]) => [name, value.replace('"DELIVER_ONCE"', '"REMOVE_SOURCE":"true",$&')];
  const home = workspaceOf(world, removesSource ? world.stack.outputs.map(withRemoval) : undefined);
  home.write("a", TEXT);
  await home.succeed(PUT);
  await world.drain();
  if (removesSource) world.store.deleteObject("inbox", "pay/a");
  async function runAgain() {
    const result = await home.run(PUT);
    await world.drain();
    return { ...result, payments: world.collected.length };
  }
  return { world, ...home, runAgain };
}

test("under deliverOnce, a file whose upload was removed and whose output was collected is not sent again", async ({
  deploy,
}) => {
  const { runAgain } = await paid(deploy, { removesSource: true });
  expect(await runAgain()).toMatchObject({ status: 0, payments: 1 });
});

test("it is sent once it has changed, even to the same size", async ({ deploy }) => {
  const { runAgain, path } = await paid(deploy, { removesSource: true });
  utimesSync(path("a"), 1000, 1000);
  expect(await runAgain()).toMatchObject({ status: 0, payments: 2 });
});

test.for([
  ["the inbox", /^HeadObject inbox/, false],
  ["the output", /^HeadObject output/, true],
  ["the receipts", /^ListObjects receipts/, true],
])(
  "under deliverOnce, a file is named and not sent if %s cannot be checked",
  async ([, call, removesSource], { deploy }) => {
    const { world, runAgain } = await paid(deploy, { removesSource });
    world.proxy.on(call, s3Error(409, "Conflict"), Infinity);
    const { stderr, ...result } = await runAgain();
    expect(stderr).toMatch(/pay\/a: not sent, because it may have been delivered/);
    expect(result).toMatchObject({ status: 1, payments: 1 });
  },
);

test("so is one whose earlier upload has its size and records no time", async ({ deploy }) => {
  const { world, runAgain } = await paid(deploy);
  world.upload("pay/a", TEXT);
  await world.drain();
  expect(await runAgain()).toMatchObject({ status: 1, payments: 2 });
});

test.for([
  ["another upload is in the inbox", (world) => world.upload("plain/a", "other") ?? world.discardEvents()],
  ["a check fails", (world) => world.proxy.on(/^HeadObject output/, s3Error(409, "Conflict"))],
])("without deliverOnce, a file is sent if %s", async ([, change], { deploy }) => {
  const { world, run, succeed, write } = await exchange(deploy);
  write("a", TEXT);
  await whileDelivering(world, run("put a --route plain --wait"));
  change(world);
  expect((await succeed("put a --route plain --skip-unchanged")).stderr).toMatch(/^uploaded plain\/a/m);
});

test("a file is sent if the output that looks like its own is of another name", async ({ deploy }) => {
  const { world, run, after, write, path } = await exchange(deploy);
  write("a.x", TEXT);
  utimesSync(path("a.x"), 1000, 1000);
  await whileDelivering(world, run("put a.x --route plain --wait"));
  const later = after({ plain: { OUTPUT_SUFFIX: ".x" } });
  later.write("a", TEXT);
  utimesSync(later.path("a"), 1000, 1000);
  expect((await later.succeed("put a --route plain --skip-unchanged")).stderr).toMatch(/^uploaded plain\/a /m);
});

test("put does not take an error inside Complete's 200 for an upload", async ({ deploy }) => {
  const world = await withPartner(deploy);
  const { run, write } = workspaceOf(world);
  write("a", TEXT);
  world.proxy.on(/^CompleteMultipartUpload inbox/, errorInsideOk);
  expect(await run("put a --route pay")).toMatchObject({ status: 1, stderr: expect.stringContaining("no ETag") });
});

test.for([
  ["is there", () => {}, /^uploaded pay\/a/],
  ["has gone", (store) => store.deleteObject("inbox", "pay/a"), /may or may not have been written/],
])(
  "put checks the inbox when Complete fails and leaves its multipart open, and the upload %s",
  async ([, meanwhile, said], { deploy }) => {
    const world = await withPartner(deploy);
    const { run, write } = workspaceOf(world);
    write("a", TEXT);
    world.proxy.on(
      /^CompleteMultipartUpload inbox/,
      appearsButFails(world.store, () => meanwhile(world.store)),
    );
    world.proxy.on(/^CompleteMultipartUpload inbox/, s3Error(409, "ConditionalRequestConflict"));
    expect((await run("put a --route pay")).stderr).toMatch(said);
  },
);
