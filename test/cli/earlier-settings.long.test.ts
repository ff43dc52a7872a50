import { expect } from "vitest";
import { PUBLIC_KEYS } from "../../local/address.ts";
import { expectRefusal } from "../support/cli.ts";
import { bytes, RECIPIENT } from "../support/data.ts";
import { exchange, json, OPEN, TEXT } from "../support/exchange.ts";
import { fingerprintOf, keyPath, pgpReference } from "../support/pgp.ts";
import { s3Error, withHeaders } from "../support/proxy.ts";
import { eventFor, test } from "../support/world.ts";

/** Makes an output look as version 0.3 wrote it. */
function makeOlder({ metadata }) {
  for (const name of ["route", "inbox", "folder", "names", "subkeys", "signer", "armor"]) delete metadata[`bc-${name}`];
}

test("a catch-all does not adopt a removed route's outputs, whether they or their receipts say whose they are", async ({
  deploy,
}) => {
  const { world, after } = await exchange(deploy, "archive/new", "archive/older", "archive/oldest");
  for (const key of ["archive/older", "archive/oldest"]) makeOlder(world.output(key));
  delete world.output("archive/oldest").metadata["bc-receipt"];
  const { run, succeed } = after({ archive: null, rest: { like: "to-bank", INBOX_PREFIX: "", OUTPUT_SUFFIX: "" } });
  const { status, stderr, text } = await run(`rekey ${OPEN}`);
  expect(status).toBe(1);
  expect(text).toBe("0 outputs rekeyed, 0 already current, 3 left\n");
  expect(stderr).toMatch(
    /new: its route, archive, is gone.*older: its route, archive, is gone.*oldest: nothing shows.*--route ROUTE/s,
  );

  await succeed(`rekey archive/oldest --route rest ${OPEN}`);
  await succeed(`rekey s3://output/archive/new -R ${keyPath("curve")} ${OPEN}`);
  expect(await pgpReference(world.output("archive/new").body, "curve.private")).toEqual(TEXT);
  expect(world.output("archive/oldest").metadata).toMatchObject({ "bc-cipher": "pgp", "bc-route": "rest" });
});

test("after its names change, a route's earlier outputs are listed, fetched, checked and rekeyed", async ({
  deploy,
}) => {
  const { world, after } = await exchange(deploy, "to-bank/a", "to-bank/b", "archive/c");
  makeOlder(world.output("to-bank/b.pgp"));
  world.store.deleteObject("inbox", "to-bank/b");
  const { succeed } = after({ "to-bank": { OUTPUT_PREFIX: "v2/", OUTPUT_SUFFIX: ".asc", PGP_ARMOR: "true" } });
  for (const scope of ["to-bank/", "--route to-bank"]) {
    expect((await json(succeed(`ls ${scope} --json`))).objects.map(({ key }) => key)).toEqual([
      "to-bank/a",
      "to-bank/b",
    ]);
    expect(await json(succeed(`verify ${scope} ${OPEN} --json`))).toMatchObject({ checked: 2, formerKeys: 2 });
  }
  for (const name of ["to-bank/a", "to-bank/a.pgp"])
    expect((await succeed(`get ${name} ${OPEN}`)).stdout).toEqual(TEXT);
  expect(await json(succeed(`rekey ${OPEN} --json`))).toMatchObject({ rekeyed: 2, current: 1 });
  expect(String(world.output("to-bank/b.pgp").body)).toMatch(/^-----BEGIN PGP MESSAGE/);
  expect(await json(succeed(`verify ${OPEN} --json`))).toEqual({ checked: 3, checksumOnly: 0, problems: [] });
});

test("keys on the command line are for one route, only open with -i, and keep the signature and the lock", async ({
  deploy,
}) => {
  const { world, run, succeed } = await exchange(deploy, "to-bank/a", "archive/a");
  const given = `-R ${keyPath("curve")} ${OPEN}`;
  expectRefusal(
    await run(`rekey ${given}`),
    2,
    /routes archive, to-bank, and the keys that you name can be for only one route/,
  );
  expectRefusal(await run(`rekey s3://output/ ${given}`), 2, /routes archive, to-bank/);
  expectRefusal(await run("rekey s3://output/archive/ -i age.key"), 2, /-i only decrypts/);
  expectRefusal(await run(`rekey s3://output/to-bank/ ${given}`), 2, /is signed.*--sign/);

  const lock = {
    "x-amz-object-lock-mode": "COMPLIANCE",
    "x-amz-object-lock-retain-until-date": "2999-01-01T00:00:00Z",
    "x-amz-object-lock-legal-hold": "ON",
  };
  world.proxy.on(/^HeadObject output/, withHeaders(lock), Infinity);
  await succeed(`rekey to-bank/ ${given}`);
  expect(world.proxy.matching(/^CreateMultipartUpload output/).at(-1).headers).toMatchObject(lock);
  await succeed(`get to-bank/a -i ${keyPath("curve.private")} --signer ${keyPath("us")}`);
});

test("a new signing key makes an output out of date, an older one too", async ({ deploy }) => {
  const { world, after, succeed: before } = await exchange(deploy, "to-bank/new", "to-bank/older");
  makeOlder(world.output("to-bank/older.pgp"));
  delete world.output("to-bank/older.pgp").metadata["bc-receipt"];
  expect(await json(before("rekey --json"))).toMatchObject({ current: 1, unsure: 1 });
  expect(await json(before(`rekey ${OPEN} --json`))).toMatchObject({ current: 2 });

  const { run, succeed } = after({ "to-bank": { PGP_SIGNING_KEY_SECRET_ID: "secret-named-curve" } });
  expect(await run("rekey --dry-run")).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/new.pgp: it cannot be decrypted.*resend to-bank\/new/),
  });
  expect(await json(succeed(`rekey ${OPEN} --json`))).toMatchObject({ rekeyed: 2 });
  expect(world.output("to-bank/older.pgp").metadata["bc-signer"]).toBe(await fingerprintOf("curve"));
});

test("one route's missing key file stops no other, and a receipt that was not written is made up", async ({
  deploy,
}) => {
  const { world, after } = await exchange(deploy, "to-bank/a", "plain/a");
  const { run } = after({
    "to-bank": { PGP_RECIPIENTS_FILE: `s3://${PUBLIC_KEYS}/gone` },
    plain: { CIPHER: "age", AGE_RECIPIENTS: RECIPIENT },
  });
  world.proxy.on(/^PutObject receipts/, ({ send }) => send({ status: 400, body: "<Error><Code>No</Code></Error>" }));
  expect((await run("rekey")).stderr).toMatch(
    /plain\/a: it is rekeyed, but has no receipt.*keys of route to-bank cannot be used/s,
  );
  expect(await json(run("rekey --json"))).toMatchObject({ current: 1, failed: 1 });
  expect(world.receipts().filter(({ rekeyed }) => rekeyed)).toMatchObject([{ cipher: "age" }]);
});

test("verify finds garbage and a lost key, and counts what it cannot check or is not ours", async ({ deploy }) => {
  const { world, run } = await exchange(deploy, "archive/garbage", "to-bank/forged", "plain/lost", "archive/bare");
  for (const { key } of world.sources) world.store.deleteObject("inbox", key);
  world.store.putObject("output", "archive/garbage", bytes(50));
  world.store.putObject("output", "archive/theirs", bytes(50));
  for (const [key, change] of [
    ["to-bank/forged.pgp", (body) => Buffer.concat([body.subarray(0, -20), bytes(20)])],
    ["archive/bare", (body) => body],
  ]) {
    world.store.putObject("output", key, change(world.output(key).body), undefined, world.output(key).metadata);
  }
  world.keyText = "text:another key";
  expect(await json(run("verify --json"))).toMatchObject({
    checked: 3,
    unchecked: 1,
    leftOut: { notOurs: 1 },
    problems: [
      { key: "archive/garbage", state: "damaged" },
      { key: "plain/lost", state: "unreadable", cause: expect.stringMatching(/not in the secret/) },
      { key: "to-bank/forged", cause: expect.stringMatching(/SHA-256 is not the one in its receipt/) },
    ],
  });
});

test("a collected output is no problem under deliverOnce, and resend delivers it again", async ({ deploy }) => {
  const { world, after, run } = await exchange(deploy, "to-bank/a");
  world.store.deleteObject("output", "to-bank/a.pgp");
  expect((await run("verify")).text).toMatch(/^missing +to-bank\/a: delivered, since removed; .*backfill.* again/);
  const { succeed } = after({ "to-bank": { DELIVER_ONCE: "true" } });
  expect(await json(succeed("verify --json"))).toMatchObject({ collected: 1, problems: [] });
  expect((await succeed("backfill --dry-run")).text).toBe("would queue to-bank/a\n1 object to queue\n");
  expect(await world.queued()).toBe(0);

  await succeed("resend to-bank/a.pgp");
  await world.anotherLambda({ DELIVER_ONCE: "true" }).invoke(eventFor("to-bank/a"));
  expect(await pgpReference(world.output("to-bank/a.pgp").body)).toEqual(TEXT);
  expect((await json(succeed("trace to-bank/a --json"))).outputs).toEqual(["removed", "still there"]);
  expectRefusal(await run("resend to-bank/a --as archive/a"), 2, /would go to route archive/);
  expectRefusal(await run("resend to-bank/a --as to-bank/a"), 2, /is taken/);
});

test("without the key or the upload, verify finds by its receipt an output that was cut short in a copy", async ({
  deploy,
}) => {
  const { world, run } = await exchange(deploy, "archive/a");
  world.store.deleteObject("inbox", "archive/a");
  const { body, metadata } = world.output("archive/a");
  world.store.putObject("output", "archive/a", body.subarray(0, -1), undefined, metadata);
  expect((await run("verify")).text).toMatch(/^damaged +archive\/a: its size is not the one in its receipt/);
});

test("an output that lost its metadata in a copy is damaged only if its size is not its receipt's", async ({
  deploy,
}) => {
  const { world, run } = await exchange(deploy, "archive/cut", "archive/whole");
  world.store.putObject("output", "archive/cut", world.output("archive/cut").body.subarray(0, -1));
  world.store.putObject("output", "archive/whole", world.output("archive/whole").body);
  expect((await run("verify")).text).toMatch(/^damaged +archive\/cut: its size .*\nunreadable archive\/whole: /);
});

test("the search for earlier names gives up on a large bucket, and says so", async ({ deploy }) => {
  const { world, after } = await exchange(deploy, "to-bank/a");
  const { succeed } = after({ rest: { like: "plain", INBOX_PREFIX: "" } });
  for (let n = 0; n < 12_500; n++) world.store.putObject("output", `rest/${n}`, Buffer.alloc(0));
  const { stderr } = await succeed("ls to-bank/a --route to-bank");
  expect(stderr).toMatch(/did not search all of s3:\/\/output \(it is too large\)/);
  expect(world.proxy.matching(/^ListObjects output/).length).toBeLessThan(14);
});

test("rekey leaves the outputs of a route that no longer encrypts, and cannot sign with --header-only", async ({
  deploy,
}) => {
  const { world, after } = await exchange(deploy, "archive/a", "to-bank/a");
  const before = world.store.objectsIn("output");
  const { run } = after({
    archive: { CIPHER: undefined, AGE_RECIPIENTS: undefined, DECRYPT_KEY_SECRET_ID: "secret-named-old" },
    "to-bank": { PGP_SIGNING_KEY_SECRET_ID: "secret-named-curve" },
  });
  makeOlder(world.output("to-bank/a.pgp"));
  delete world.output("to-bank/a.pgp").metadata["bc-receipt"];
  const { stderr } = await run(`rekey --header-only ${OPEN}`);
  expect(stderr).toMatch(/archive\/a: route archive no longer encrypts/);
  expect(stderr).toMatch(/a.pgp: it needs a new signature/);
  expect(world.store.objectsIn("output")).toEqual(before);
});

test("verify does not pass an output whose upload it may not look at", async ({ deploy }) => {
  const { world, run } = await exchange(deploy, "plain/a");
  world.proxy.on(/^(Head|Get)Object inbox/, s3Error(403, "AccessDenied"), Infinity);
  expect(await run("verify")).toMatchObject({ status: 1, text: expect.stringMatching(/^unreadable +plain\/a/) });
});
