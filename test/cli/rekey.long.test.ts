import { createHash } from "node:crypto";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { expect } from "vitest";
import { unkeyedIdOf } from "../support/audit.ts";
import { expectRefusal } from "../support/cli.ts";
import { ageReference, bytes, digest, MiB, RECIPIENT, xorReference } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { exchange } from "../support/exchange.ts";
import { KMS_KEY } from "../support/kms.ts";
import { keyPath, pgpReference } from "../support/pgp.ts";
import { s3Error, withHeaders } from "../support/proxy.ts";
import { KEY_TEXT } from "../support/test-keys.ts";
import { eventFor, test } from "../support/world.ts";

const TEXT = Buffer.from("account,amount\n1,2\n");

/** A stack that is on age now, and a way to write outputs as it did under XOR. */
async function switched(deploy) {
  const world = await deploy("age");
  const before = world.anotherLambda({
    CIPHER: "xor",
    XOR_KEY_SECRET_ID: "key",
    AGE_RECIPIENTS: undefined,
    SOURCE_HASH_SECRET_ID: undefined,
    AWS_ACCESS_KEY_ID: "earlier",
  });
  const writeOld = (key, data, options) => world.upload(key, data, options) ?? before.invoke(eventFor(key));
  return { world, writeOld, ...workspaceOf(world) };
}

test("XOR outputs are brought to the stack's keys, with their metadata and without its digests", async ({ deploy }) => {
  const { world, writeOld, succeed } = await switched(deploy);
  const md5 = createHash("md5").update(TEXT).digest("hex");
  const large = bytes(17 * MiB);
  await writeOld("kept", TEXT, { contentType: "text/csv", metadata: { team: "ops", md5chksum: md5 } });
  await writeOld("gone", large);
  world.store.deleteObject("inbox", "gone");
  world.store.putObject("output", "foreign", TEXT);

  expect((await succeed("verify")).stderr).toMatch(/2 under former keys/);
  expect((await succeed("rekey --dry-run")).text).toBe("2 outputs to rekey, 0 already current, 1 plain or not ours\n");
  expect(world.output("kept").body).toEqual(xorReference(TEXT));
  expect((await succeed("rekey")).text).toMatch(/^2 outputs rekeyed/);

  await world.expectOutput("kept", TEXT);
  await world.expectOutput("gone", large);
  const { metadata } = world.output("kept");
  expect(metadata).toMatchObject({ "bc-cipher": "age", "bc-source-type": "text/csv", "bc-user-team": "ops" });
  expect(JSON.stringify(metadata)).not.toMatch(new RegExp(`${md5}|${unkeyedIdOf(world.sources[0])}`));
  expect(world.output("foreign").body).toEqual(TEXT);

  expect((await succeed("rekey")).text).toMatch(/^0 outputs rekeyed, 2 already current/);
  expect((await succeed("verify -i age.key")).stderr).toBe("left out 1 object that this pipeline did not write\n");
  await world.notify("kept");
  expect(world.reports().at(-1)).toMatchObject({ reason: "up to date" });
});

test("an output that fails its checks, or is replaced meanwhile, is left as it is", async ({ deploy }) => {
  const { world, writeOld, run } = await switched(deploy);
  await writeOld("damaged", TEXT);
  await writeOld("replaced", TEXT);
  world.output("damaged").body[3] ^= 1;
  const damaged = Buffer.from(world.output("damaged").body);
  const held = world.proxy.hold(/^CompleteMultipartUpload output\/replaced/);
  const running = run("rekey");
  const release = await held;
  // Under XOR the same bytes give the same ETag, so If-Match alone would not notice this.
  await writeOld("replaced", TEXT, { metadata: { newer: "yes" } });
  release();

  const { status, stderr, text } = await running;
  expect(status).toBe(1);
  expect(text).toBe("0 outputs rekeyed, 0 already current, 2 failed\n");
  expect(stderr).toMatch(/damaged: .*(CRC32|checksum)/);
  expect(stderr).toMatch(/replaced: it was replaced meanwhile/);
  expect(world.output("damaged").body).toEqual(damaged);
  expect(world.output("replaced").metadata["bc-user-newer"]).toBe("yes");
});

test("an interruption loses nothing, and a second run does the rest", async ({ deploy }) => {
  const { world, writeOld, run, succeed } = await switched(deploy);
  await writeOld("a", TEXT);
  const held = world.proxy.hold(/^UploadPart output/);
  const running = run("rekey");
  await held;
  running.child.kill("SIGINT");
  expect(await running).toMatchObject({ signal: "SIGINT", stderr: expect.stringMatching(/each output is whole/) });
  expect(world.output("a").body).toEqual(xorReference(TEXT));
  await succeed("rekey");
  await world.expectOutput("a", TEXT);
});

test("with no stack, the new keys come from flags, and nothing is brought down to XOR", async ({ deploy }) => {
  const { world, writeOld, run, succeed } = await switched(deploy);
  await writeOld("in/a", TEXT);
  await writeOld("outside", TEXT);
  expectRefusal(await run("rekey s3://output/in/"), 2, /name the new keys/);
  await succeed(`rekey s3://output/in/ -r ${RECIPIENT}`);
  expect(await ageReference(world.output("in/a").body)).toEqual(TEXT);
  expect((await run("rekey s3://output/in/ --key-file xor.key")).stderr).toMatch(/not downgraded to XOR/);
  expect((await run(`rekey s3://output/in/ -R ${keyPath("partner")}`)).stderr).toMatch(/in\/a: .*-i/);
  await succeed(`rekey s3://output/in/ -i age.key -R ${keyPath("partner")}`);
  expect(await pgpReference(world.output("in/a").body)).toEqual(TEXT);
  expect(world.output("outside").metadata["bc-cipher"]).toBe("xor");
  expect(world.proxy.matching(/^DescribeStacks/)).toEqual([]);
});

test("after a partner changes keys, their route's outputs go to the new one, each time with a receipt", async ({
  deploy,
}) => {
  const world = await deploy("exchange");
  const { succeed } = workspaceOf(world);
  world.upload("to-bank/a", TEXT);
  await world.drain();
  await succeed(`rekey to-bank/ -i ${keyPath("partner.private")} -R ${keyPath("curve")}`);
  expect((await succeed("verify --json")).text).toMatch(/"formerKeys":1/);
  await succeed(`rekey --route to-bank -i ${keyPath("curve.private")}`);
  const opened = await succeed(`get to-bank/a -i ${keyPath("partner.private")} --signer ${keyPath("us")}`);
  expect(opened.stdout).toEqual(TEXT);
  await world.notify("to-bank/a");
  expect(world.reports().at(-1).reason).toBe("up to date");
  expect(world.receipts().length).toBe(3);
  const sha256 = createHash("sha256").update(world.output("to-bank/a.pgp").body).digest("hex");
  expect(world.receipts()[2]).toMatchObject({
    rekeyed: true,
    sha256,
    route: "to-bank",
    source: world.receipts()[0].source,
  });
});

test("--header-only moves only the start of an age output, checks its MAC, and leaves other ciphers", async ({
  deploy,
}) => {
  const { world, writeOld, run, succeed } = await switched(deploy);
  const files = { empty: bytes(0), exact: bytes(5 * MiB), large: bytes(17 * MiB), forged: TEXT };
  for (const [key, data] of Object.entries(files)) world.upload(key, data);
  await world.drain();
  await writeOld("xor", TEXT);
  const { body } = world.output("forged");
  body[body.indexOf("--- ") + 9] = body[body.indexOf("--- ") + 9] === 65 ? 66 : 65;
  const [recipient] = /age1\w+/.exec((await succeed("keygen --age -o new.key")).stderr);

  const before = world.proxy.calls.length;
  const { status, text, stderr } = await run(`rekey --header-only -i age.key -r ${recipient}`);
  expect([status, text], stderr).toEqual([1, "3 outputs rekeyed, 0 already current, 1 left, 1 failed\n"]);
  expect(stderr).toMatch(/forged: .*bad MAC.*xor: --header-only works only.*bodies were not read/s);
  const sent = world.proxy.calls.slice(before).filter(({ key }) => key === "large");
  expect(sent.reduce((sum, call) => sum + (call.body?.length ?? 0), 0)).toBeLessThan(6 * MiB);
  for (const key of ["empty", "exact", "large"]) {
    const opened = await succeed(`get ${key} -i new.key`);
    expect(opened.stdout.equals(files[key])).toBe(true);
    expect(opened.stderr).toBe("");
  }
  expectRefusal(await run("get large -i age.key"), 1, /no identity matches/);
});

test("an output keeps its KMS key", async ({ deploy }) => {
  const { world, writeOld, succeed } = await switched(deploy);
  await writeOld("a", TEXT);
  const kms = { "x-amz-server-side-encryption": "aws:kms", "x-amz-server-side-encryption-aws-kms-key-id": KMS_KEY };
  world.proxy.on(/^HeadObject output/, withHeaders(kms), Infinity);
  await succeed("rekey");
  expect(world.proxy.matching(/^CreateMultipartUpload output/).at(-1).headers).toMatchObject(kms);
});

test("keys that have changed since the plan are refused", async ({ deploy }) => {
  const world = await deploy();
  world.upload("a", TEXT);
  await world.drain();
  const before = Buffer.from(world.output("a").body);
  world.keyText = `text:planned\n${KEY_TEXT}`;
  world.proxy.on(/^ListObjects output/, ({ pass }) => {
    world.keyText = `text:rotated in\n${world.keyText}`;
    return pass();
  });
  // Keys are cached for five minutes, so this clock jumps ten at every look.
  const { run, write, path } = workspaceOf(world);
  write("clock.mjs", "const { now } = Date; let ahead = 0; Date.now = () => now() + (ahead += 600_000);");
  const { status, stderr } = await run("rekey", { env: { NODE_OPTIONS: `--import=${path("clock.mjs")}` } });
  expect(stderr).toMatch(/a: its route's keys have changed since the plan/);
  expect(status).toBe(1);
  expect(world.output("a").body).toEqual(before);
});

test("--header-only does not give a new CRC32 to bytes that were damaged on their way", async ({ deploy }) => {
  const { world, run } = await switched(deploy);
  world.upload("a", bytes(2 * MiB));
  await world.drain();
  const before = Buffer.from(world.output("a").body);
  const flipOneBit = async ({ forward, send }) => {
    const answer = await forward();
    if (answer.body.length > 150_000) answer.body[150_000] ^= 1;
    send(answer);
  };
  world.proxy.on(/^GetObject output\/a bytes=[1-9]/, flipOneBit, Infinity);
  const recipient = await identityToRecipient(await generateIdentity());
  expect((await run(`rekey --header-only -i age.key -r ${recipient}`)).text).toMatch(/^0 outputs rekeyed.*1 failed/);
  expect(digest(world.output("a").body)).toBe(digest(before));
});

test.for([
  ["after the plan", /^ListObjects output/, 2],
  ["while it is being written", /^UploadPart output/, 0],
])("an output that is replaced %s, with the same ETag, is left as it is", async ([, from, looksToWait], { deploy }) => {
  const { world, writeOld, run } = await switched(deploy);
  await writeOld("a", TEXT);
  // Only the metadata changes, in place, so that S3's own conditions see nothing.
  const replace = () => Object.assign(world.output("a").metadata, { "bc-user-newer": "yes" });
  let looks = 0;
  world.proxy.on(from, ({ pass }) => {
    const countLook = (exchange) => {
      if (++looks >= looksToWait) replace();
      return exchange.pass();
    };
    world.proxy.on(/^HeadObject output/, countLook, Infinity);
    return pass();
  });
  expect((await run("rekey")).stderr).toMatch(/a: it was replaced meanwhile/);
  expect(world.output("a").metadata).toMatchObject({ "bc-cipher": "xor", "bc-user-newer": "yes" });
});

test.for([
  ["its tags", /^GetObject output\/a$/],
  ["its metadata", /^HeadObject output/],
])("an output is not rewritten if %s cannot be read", async ([, request], { deploy }) => {
  const { world, writeOld, run } = await switched(deploy);
  await writeOld("a", TEXT);
  world.proxy.on(request, s3Error(403, "AccessDenied"), Infinity);
  expect(await run("rekey")).toMatchObject({ status: 1, stderr: expect.stringMatching(/a: .*access denied/) });
  expect(world.output("a").body).toEqual(xorReference(TEXT));
});

test("--sign is refused, and not ignored, when the keys are the stack's", async ({ deploy }) => {
  const { run } = await switched(deploy);
  expectRefusal(await run(`rekey --sign ${keyPath("us.private")}`), 2, /apply only when you name the new keys/);
});

test("under deliverOnce, a rekey that lacks -i asks for the key, and does not advise a resend", async ({ deploy }) => {
  const { after } = await exchange(deploy, "archive/a");
  const { run } = after({
    archive: { like: "to-bank", INBOX_PREFIX: "archive/", OUTPUT_SUFFIX: "", DELIVER_ONCE: "true" },
  });
  const { stderr } = await run("rekey --route archive");
  expect(stderr).toMatch(/needs the right identity \(-i\)/);
  expect(stderr).not.toMatch(/resend/);
});
