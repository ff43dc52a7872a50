/** The local pipeline, through `try` and `local`. */

import { once } from "node:events";
import { truncateSync } from "node:fs";
import { request } from "node:http";
import { DeleteObjectCommand, PutObjectCommand, PutObjectTaggingCommand } from "@aws-sdk/client-s3";
import { expect, test } from "vitest";
import { readXorKeys } from "../../lib/cipher/secret-keys.ts";
import { expectRefusal, workspace } from "../support/cli.ts";
import { ageReference, bytes, digest, MiB, RECIPIENT, xorReference } from "../support/data.ts";
import { encryptTo, fromBank, keyPath, pgpReference } from "../support/pgp.ts";
import { until } from "../support/world.ts";

test("try, with nothing given, makes a key, keeps it and uses it again", async () => {
  const { succeed, read, files } = workspace();
  expect((await succeed("try")).stderr).toMatch(/Made a key.*round trip verified/s);
  expect(files()).toEqual(["bucket-cipher.key", "encrypted/sample.txt"]);
  const first = read("encrypted/sample.txt");
  const [key] = await readXorKeys(read("bucket-cipher.key"));
  expect(xorReference(first, key).toString()).toMatch(/^Drop a file/);
  await succeed("try");
  expect(read("encrypted/sample.txt")).toEqual(first);
});

test("try takes files and folders, and says what was fanned out", async () => {
  const { succeed, write, read } = workspace();
  const inputs = { empty: bytes(0), big: bytes(20 * MiB), "dir/é +%41.txt": bytes(99) };
  for (const [name, data] of Object.entries(inputs)) write(name, data);
  const { stderr } = await succeed("try empty big dir --key-file xor.key -o out --fan-out-above 16MiB");
  for (const [name, data] of Object.entries(inputs))
    expect(digest(read(`out/${name}`))).toBe(digest(xorReference(data)));
  expect(stderr.match(/.*fanned out/g)).toEqual([expect.stringContaining("big")]);
});

test("try with only a recipient says that it could not decrypt", async () => {
  const { succeed, write, read } = workspace();
  write("a", bytes(99));
  expect((await succeed(`try a -r ${RECIPIENT}`)).stderr).toMatch(/not decrypted/);
  expect(await ageReference(read("encrypted/a"))).toEqual(bytes(99));
});

test("try refuses what will not fit, and two files of one name", async () => {
  const { run, write, path } = workspace();
  for (const name of ["huge", "a/x", "b/x"]) write(name, "");
  truncateSync(path("huge"), 3e9);
  expectRefusal(await run("try huge"), 1, /huge: .*in memory/);
  expectRefusal(await run("try a/x b/x"), 2, /would both be x/);
});

test("many objects all arrive, and backfill writes only what is missing", async () => {
  const { succeed, write, read, startLocal } = workspace();
  const { s3, running } = await startLocal("--key-file xor.key");
  const names = Array.from({ length: 45 }, (_, n) => `${"aB_"[n % 3]}${n}`);
  for (const name of names) write(`many/${name}`, bytes(40, name));
  await succeed("put many --wait --local");
  await succeed("get many -o back --local");
  for (const name of names) expect(read(`back/${name}`)).toEqual(bytes(40, name));

  await s3.send(new DeleteObjectCommand({ Bucket: "output", Key: "many/a9" }));
  for (const _twice of [1, 2])
    expect(JSON.parse((await succeed("backfill --local --json")).text)).toEqual({ queued: 45 });
  await until(() => running.sofar().stderr.match(/^(encrypted|skipped) /gm).length >= 3 * 45);
  await until(async () => JSON.parse((await succeed("status --local --json")).text).pending === 0);
  expect(JSON.parse((await succeed("verify --local --json")).text)).toEqual({
    checked: 45,
    checksumOnly: 0,
    problems: [],
  });
  expect(running.sofar().stderr.match(/^encrypted /gm).length).toBe(46);
});

test("put --wait copes with a pipeline that removes sources", async () => {
  const { succeed, write, startLocal } = workspace();
  await startLocal("-i age.key --remove-source");
  write("a", "hello");
  await succeed("put a --wait --local");
  await until(async () => (await succeed("backfill --local")).text === "0 objects queued\n");
  expect((await succeed("get a -i age.key --local")).text).toBe("hello");
  expect((await succeed("verify -i age.key --local")).text).toBe("1 object checked, 0 problems\n");
});

test("local guards what it holds, and stops on Ctrl-C", async () => {
  const { startLocal, run, succeed } = workspace();
  const { endpoint, s3, running } = await startLocal("--key-file xor.key");
  const answer = async (method, headers) => {
    const sent = request(`${endpoint}/inbox/a`, { method, headers });
    sent.flushHeaders();
    const [response] = await once(sent, "response");
    const body = Buffer.concat(await response.toArray());
    sent.destroy();
    return `${response.statusCode} ${body}`;
  };
  expect(await answer("GET", { origin: "http://localhost:8000" })).toMatch(/^403/);
  expect(await answer("GET", { host: "inbox.example.com" })).toMatch(/^403/);
  expect(await answer("PUT", { "content-length": 3e9 })).toMatch(/^400.*keeps objects in memory/s);

  const object = { Bucket: "inbox", Key: "a" };
  await s3.send(new PutObjectCommand({ ...object, Body: "a=%41&b", ContentType: "application/x-www-form-urlencoded" }));
  await expect(s3.send(new PutObjectTaggingCommand({ ...object, Tagging: { TagSet: [] } }))).rejects.toThrow(
    /not support/,
  );
  await until(() => running.sofar().stderr.includes("encrypted a"));
  expect((await succeed("get a --local")).text).toBe("a=%41&b");

  expectRefusal(await run(`local --key text:K --port ${new URL(endpoint).port}`), 1, /is in use/);
  running.child.kill("SIGINT");
  expect((await running).status).toBe(0);
});

test("local takes a multipart upload as rclone writes it", async () => {
  const { startLocal, succeed } = workspace();
  const { endpoint, running } = await startLocal("--key-file xor.key");
  const call = (method, query, body) => fetch(`${endpoint}/inbox/a?${query}`, { method, body });
  const [, id] = /<UploadId>(.*)</.exec(await (await call("POST", "uploads")).text());
  const etag = (await call("PUT", `uploadId=${id}&partNumber=1`, "hello")).headers.get("etag").replaceAll('"', "&#34;");
  const parts = `<CompleteMultipartUpload><Part><ETag>${etag}</ETag><PartNumber>1</PartNumber></Part></CompleteMultipartUpload>`;
  expect((await call("POST", `uploadId=${id}`, parts)).status).toBe(200);
  await until(() => running.sofar().stderr.includes("encrypted a"));
  expect((await succeed("get a --local")).text).toBe("hello");
});

test.runIf(process.platform === "linux")(
  "a terminal gets a progress bar that spares other lines, and no ciphertext",
  async () => {
    const { inTerminal, write } = workspace();
    write("a", bytes(MiB));
    const screen = await inTerminal("try a --key text:K");
    expect(screen).toMatch(/uploading [█░]+ .*waiting for 1 output +0:0.*round trip verified/s);
    const restoreCursor = "\x1b8";
    expect(screen).not.toContain(restoreCursor);
    expect(await inTerminal("encrypt a --key text:K")).toMatch(/not written to a terminal/);
    expect(await inTerminal("decrypt a --key text:K")).toMatch(/binary data is not written to a terminal/);
  },
);

const ARN = "arn:aws:secretsmanager:us-east-1:111111111111:secret:ours-abcdef";

function withConfig(routes) {
  const space = workspace();
  space.write("cdk.json", JSON.stringify({ context: { "cli-telemetry": false, receipts: true, routes } }));
  return space;
}

test("try runs a cdk.json's routes, with key files for its secrets, and names results as they would", async () => {
  const { run, write, read, files } = withConfig({
    out: { prefix: "out/", pgpRecipients: [keyPath("partner")], pgpSigningKey: ARN, outputSuffix: ".pgp" },
    in: { prefix: "in/", suffixes: [".pgp"], stripSuffix: true, decryptWith: ARN, pgpSigners: [keyPath("partner")] },
    archive: { prefix: "archive/", ageKmsKey: "create" },
  });
  write("out/a", "one");
  write("in/b.PGP", await fromBank("two"));
  write("in/forged.pgp", await encryptTo("us", Buffer.from("three")));
  write("archive/c", "four");
  expectRefusal(await run("try out --config cdk.json"), 2, /route out: pgpSigningKey needs an OpenPGP private key/);

  const { status, stderr } = await run(`try out in archive --config cdk.json -i ${keyPath("us.private")}`);
  expect(status).toBe(1);
  expect(stderr).toMatch(/in\/forged.pgp: route in: .*unsigned/);
  expect(stderr).toMatch(/archive\/c: round trip verified/);
  expect(files().filter((name) => /crypted/.test(name))).toEqual([
    "decrypted/in/b",
    "encrypted/archive/c",
    "encrypted/out/a.pgp",
  ]);
  expect([await pgpReference(read("encrypted/out/a.pgp")), read("decrypted/in/b")].map(String)).toEqual(["one", "two"]);
});

test("a mistake in a cdk.json stops the local pipeline as it would a deploy", async () => {
  expectRefusal(
    await withConfig({ a: { ageRecipient: RECIPIENT } }).run("local --config cdk.json"),
    1,
    /route a: unknown setting "ageRecipient"/,
  );
  expectRefusal(await withConfig({ a: {}, b: {} }).run("local --config cdk.json"), 1, /a and b would both take/);
});
