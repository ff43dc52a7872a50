/** Follows "A deploy must be rolled back" in docs/guides/incidents.md, and checks what the partner has received. */
import { expect } from "vitest";
import { whileDelivering } from "../support/cli.ts";
import { withPartner } from "../support/collecting.ts";
import { RECIPIENT } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { TEXT } from "../support/exchange.ts";
import { scriptsIn } from "../support/manual.ts";
import { eventFor, test } from "../support/world.ts";

const ROUTES = {
  pay: { prefix: "pay/", ageRecipients: [RECIPIENT], deliverOnce: true },
  unique: { prefix: "unique/", ageRecipients: [RECIPIENT], deliverOnce: true, uniqueNames: true },
  plain: { prefix: "plain/" },
};

/** Returns what the partner has collected. `settings` bring the receipts back, in the bucket `receiptBucket`. */
async function rollBack(deploy, settings, receiptBucket) {
  const world = await withPartner(deploy);
  for (const key of ["pay/a", "unique/b"]) world.upload(key, TEXT);
  await world.drain();

  // The bad deploy has no receipts, and so no deliverOnce.
  const bad = world.stack.outputs
    .filter(([key]) => !/Receipt|Topic/.test(key))
    .map(([key, value]) => [key, value.replace(/"(DELIVER_ONCE|UNIQUE_NAMES)":"true",/g, "")]);
  const [wait, compare, check] = scriptsIn("docs/guides/incidents.md", "A deploy must be rolled back");
  const before = workspaceOf(world, bad);
  before.write("cdk.json", JSON.stringify({ context: { ...settings, routes: ROUTES } }));
  const planned = await before.shell(`set -e; ${wait}${compare}`);
  expect(planned.status, planned.stderr).toBe(0);

  // CloudFormation creates a new index, whichever bucket holds the receipts.
  for (const bucket of ["new-index", "new-receipts"]) world.store.createBucket(bucket);
  const names = { CipherReceiptBucket: receiptBucket, CipherReceiptIndexBucket: "new-index" };
  const lambda = world.anotherLambda({
    AWS_ACCESS_KEY_ID: "rolled-back",
    RECEIPT_BUCKET: receiptBucket,
    RECEIPT_INDEX_BUCKET: "new-index",
    INTENT_BUCKET: "new-index",
  });
  const after = workspaceOf(
    world,
    world.stack.outputs.map(([key, value]) => [key, names[key] ?? value]),
  );
  const checked = await whileDelivering(world, after.shell(`set -e; ${check}`));

  // An event comes twice, and a nightly job runs again.
  await lambda.invoke(eventFor("pay/a"));
  world.upload("unique/b", Buffer.from("again"));
  await lambda.invoke(eventFor("unique/b")).catch(() => {});
  return { collected: world.collected.toSorted(), checked };
}

test("with the old bucket as receiptBucket, nothing is delivered twice", async ({ deploy }) => {
  const { collected, checked } = await rollBack(deploy, { receiptBucket: "receipts" }, "receipts");
  expect(checked.status, checked.stderr).toBe(0);
  expect(collected).toEqual(["pay/a", "unique/b"]);
});

test("with receipts alone, the history is gone, as the page warns", async ({ deploy }) => {
  const { collected } = await rollBack(deploy, { receipts: true }, "new-receipts");
  expect(collected).toEqual(["pay/a", "pay/a", "unique/b", "unique/b"]);
});
