/** The built functions and the command against MinIO. The emulator still plays the other services. */
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import {
  CreateBucketCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  ListMultipartUploadsCommand,
  PutBucketVersioningCommand,
  PutObjectCommand,
} from "@aws-sdk/client-s3";
import { describe, expect } from "vitest";
import { PUBLIC_KEYS } from "../../local/address.ts";
import { testAssumptions } from "../support/assumptions.ts";
import { ageReference, bytes, digest, MiB, xorReference } from "../support/data.ts";
import { workspaceOf } from "../support/deployment.ts";
import { startMinio } from "../support/minio.ts";
import { fromBank, keyPath, pgpReference } from "../support/pgp.ts";
import { has } from "../support/tools.ts";
import { eventFor, test } from "../support/world.ts";

const UNLIKE_S3 = /missing name|DELETE honours|overtaken|object's size|whole seconds|rounded up/;

describe.runIf(has("minio"))("MinIO", async () => {
  if (!has("minio")) return;
  const { s3, env } = await startMinio();
  for (const Bucket of ["inbox", "output", "receipts", "index", "work", PUBLIC_KEYS, "plain", "versioned"])
    await s3.send(new CreateBucketCommand({ Bucket }));
  for (const Bucket of ["inbox", "versioned"])
    await s3.send(new PutBucketVersioningCommand({ Bucket, VersioningConfiguration: { Status: "Enabled" } }));

  describe.for(["plain", "versioned"])("in a %s bucket", (bucket) => testAssumptions(s3, bucket, UNLIKE_S3));

  const put = (Bucket, Key, Body) => s3.send(new PutObjectCommand({ Bucket, Key, Body }));
  const output = async (Key) =>
    Buffer.from(await (await s3.send(new GetObjectCommand({ Bucket: "output", Key }))).Body.transformToByteArray());

  async function onMinio(deploy, more) {
    const world = await deploy("exchange", { ...env, ...more });
    const { succeed } = workspaceOf(world, undefined, undefined, env);
    for (const { key, body } of world.store.objectsIn(PUBLIC_KEYS)) await put(PUBLIC_KEYS, key, body);
    const look = (key) => world.notify(key).then(world.drain);
    const deliver = (key, data) => put("inbox", key, data).then((answer) => look(key).then(() => answer));
    const receipts = async (name) => JSON.parse((await succeed(`trace ${name} --json`)).text).receipts;
    return { world, succeed, look, deliver, receipts };
  }

  test.for([
    ["one request", 999, {}],
    ["streamed parts", 17 * MiB + 1, { STATE_MACHINE_ARN: undefined }],
    ["a fan-out", 11 * MiB + 1, {}],
  ])("each cipher is written in %s, with its receipt", async ([, size, settings], { deploy }) => {
    const { world, succeed, deliver, receipts } = await onMinio(deploy, settings);
    const data = bytes(size);
    for (const route of ["plain", "archive", "to-bank"]) await deliver(`${route}/${size}`, data);
    await deliver(`from-bank/${size}.pgp`, await fromBank(data));
    const sent = await output(`to-bank/${size}.pgp`);
    const opened = [
      xorReference(await output(`plain/${size}`)),
      await ageReference(await output(`archive/${size}`)),
      await pgpReference(sent),
      (await succeed(`get from-bank/${size}`)).stdout,
    ];
    expect(opened.map(digest)).toEqual(Array(4).fill(digest(data)));
    expect(await receipts(`to-bank/${size}`)).toMatchObject([
      { sha256: createHash("sha256").update(sent).digest("hex") },
    ]);
    expect(world.executions().length).toBe(size === 11 * MiB + 1 ? 4 : 0);
  });

  test("racing workers end with the newest upload, and leave nothing open", async ({ deploy }) => {
    const { world, look } = await onMinio(deploy);
    const workers = [world.anotherLambda(), world.anotherLambda(), world.lambda()];
    const running = [];
    for (let round = 0; round < 6; round++) {
      await put("inbox", "archive/raced", bytes(MiB, round));
      running.push(
        ...workers.map((worker) => worker.invoke(eventFor("archive/raced")).catch(() => look("archive/raced"))),
      );
    }
    await Promise.all(running);
    expect(digest(await ageReference(await output("archive/raced")))).toBe(digest(bytes(MiB, 5)));
    expect((await s3.send(new ListMultipartUploadsCommand({ Bucket: "output" }))).Uploads ?? []).toEqual([]);
  });

  test("rekey rewrites an output, or only its header", async ({ deploy }) => {
    const { succeed, deliver, receipts } = await onMinio(deploy);
    const data = bytes(7 * MiB);
    await deliver("archive/rekeyed", data);
    const [recipient] = /age1\w+/.exec((await succeed("keygen --age -o new.key")).stderr);
    await succeed(`rekey archive/rekeyed --header-only -i age.key -r ${recipient}`);
    const opened = await succeed("get archive/rekeyed -i new.key");
    // Unlike S3, MinIO makes no checksum for a copied part.
    expect(digest(opened.stdout)).toEqual(digest(data));
    expect(opened.stderr).toMatch(/lost its CRC32/);
    await succeed(`rekey archive/rekeyed -i new.key -R ${keyPath("partner")}`);
    expect(digest(await pgpReference(await output("archive/rekeyed")))).toBe(digest(data));
    expect((await receipts("archive/rekeyed")).map(({ cipher }) => cipher)).toEqual(["age", "age", "pgp"]);
  });

  test("resend keeps headers that are not in ASCII, and Expires", async ({ deploy }) => {
    const { succeed } = await onMinio(deploy);
    const url = `${env.AWS_ENDPOINT_URL_S3}/inbox/plain/headers`;
    const user = `${env.AWS_ACCESS_KEY_ID}:${env.AWS_SECRET_ACCESS_KEY}`;
    const signing = [
      "--aws-sigv4",
      "aws:amz:us-east-1:s3",
      "--user",
      user,
      "-H",
      "x-amz-content-sha256: UNSIGNED-PAYLOAD",
    ];
    const signed = ["-sSf", "--cacert", env.NODE_EXTRA_CA_CERTS, ...signing];
    const headers = [
      'Content-Disposition: attachment; filename="Gehälter.csv"',
      "Expires: Wed, 01 Jan 2031 00:00:00 GMT",
    ];
    execFileSync("curl", [...signed, ...headers.flatMap((header) => ["-H", header]), "-X", "PUT", "-d", "text", url]);
    await succeed("resend plain/headers");
    const kept = execFileSync("curl", [...signed, "--head", url], { encoding: "utf8" });
    expect(kept.split("\r\n")).toEqual(expect.arrayContaining([...headers, expect.stringMatching(/^ETag: ".*-1"$/i)]));
  });

  test("deliverOnce holds until resend, which also delivers a kept version", async ({ deploy }) => {
    const { world, succeed, deliver, look } = await onMinio(deploy, { DELIVER_ONCE: "true" });
    const { VersionId } = await deliver("plain/pay é+", "Monday");
    await deliver("plain/pay é+", "Tuesday");
    await s3.send(new DeleteObjectCommand({ Bucket: "output", Key: "plain/pay é+" }));
    await look("plain/pay é+");
    expect(world.reports().at(-1).reason).toBe("delivered already");
    await succeed(["resend", "plain/pay é+"]);
    await succeed(["resend", "plain/pay é+", "--version-id", VersionId, "--as", "plain/monday"]);
    for (const [key, text] of [
      ["plain/pay é+", "Tuesday"],
      ["plain/monday", "Monday"],
    ]) {
      await look(key);
      expect(String(xorReference(await output(key)))).toBe(text);
    }
  });
});
