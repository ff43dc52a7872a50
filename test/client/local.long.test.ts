/** `bucket-cipher/local`, and the libraries as an app's process sees them. */
import { mkdirSync, readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { S3Client } from "@aws-sdk/client-s3";
import { build } from "esbuild";
import { parquetReadObjects } from "hyparquet";
import { parquetWriteBuffer } from "hyparquet-writer";
import { expect, onTestFinished, test } from "vitest";
import { startLocal } from "../../dist/local/index.cjs";
import { openOutput } from "../../dist/reader/index.cjs";
import { workspace } from "../support/cli.ts";
import { IDENTITY, RECIPIENT } from "../support/data.ts";
import { examplesIn } from "../support/manual.ts";
import { keyPath, keyText } from "../support/pgp.ts";
import { CREDENTIALS } from "./support.ts";

const ROOT = join(import.meta.dirname, "../..");

async function started(options) {
  const local = await startLocal(options);
  onTestFinished(local.stop);
  return local;
}

async function roundTrip({ client }, name, body, keys) {
  await (await client.upload(name, body)).wait();
  return text(await (await client.open(name, { keys })).read());
}

/** A project that has installed the package. */
function app() {
  const project = workspace();
  mkdirSync(project.path("node_modules"));
  symlinkSync(ROOT, project.path("node_modules/bucket-cipher"));
  return project;
}

test("two pipelines run side by side, each with its own settings and objects", async () => {
  const env = { ...process.env };
  const settings = { "cli-telemetry": false, ageRecipients: [RECIPIENT], outputSuffix: ".age" };
  const [xor, age] = await Promise.all([started(), started({ settings })]);
  expect(await Promise.all([roundTrip(xor, "a", "one"), roundTrip(age, "a", "two", [IDENTITY])])).toEqual([
    "one",
    "two",
  ]);
  expect((await age.client.status("a")).output.key).toBe("a.age");
  expect(process.env).toEqual(env);
});

test("keys stand in for a secret, and a wrong setting is named", async () => {
  const settings = {
    pgpRecipients: [keyPath("partner")],
    pgpSigningKey: "arn:aws:secretsmanager:us-east-1:111111111111:secret:a-abcdef",
  };
  await expect(startLocal({ settings })).rejects.toThrow(/use in its place in `keys`/);
  await expect(startLocal({ settings: { receipt: true } })).rejects.toThrow(/write receipts/);
  const local = await started({ settings, keys: [keyText("us.private")] });
  expect(await roundTrip(local, "a", "signed", [keyText("partner.private")])).toBe("signed");
});

test.for([{}, { ageKmsKey: "create" }])(
  "the reader finds the key beside a client for the local pipeline, with %j",
  async (settings) => {
    const local = await started({ settings });
    await roundTrip(local, "a", "hello");
    const s3 = new S3Client({ endpoint: local.endpoint, region: "us-east-1", credentials: CREDENTIALS });
    expect(await text(await (await openOutput({ s3, bucket: "output", key: "a" })).read())).toBe("hello");
  },
);

test("the guide's code reads a Parquet file by range", async () => {
  const { client } = await started({ settings: { ageKmsKey: "create" } });
  const data = Array.from({ length: 100_000 }, (_, n) => n * 7919);
  const table = parquetWriteBuffer({ columnData: [{ name: "n", data, type: "INT32" }], rowGroupSize: 10_000 });
  await (await client.upload("table.parquet", new Uint8Array(table))).wait();

  const { write, path } = app();
  const [example] = examplesIn("docs/guides/from-code.md").filter((code) => code.includes("slice("));
  write("example.mts", example);
  const file = (await import(path("example.mts"))).fileOf(await client.open("table.parquet"));
  expect(await parquetReadObjects({ file, rowStart: 99_999 })).toEqual([{ n: data.at(-1) }]);
  expect(await file.slice(5, 5)).toEqual(new ArrayBuffer(0));
});

test("the guide's test of an app passes, prints nothing of ours, writes no file and ends by itself", async () => {
  const { write, shell, path } = app();
  const files = () => readdirSync(path("."));
  const examples = examplesIn("docs/guides/from-code.md");
  write(
    "invoices.ts",
    examples.find((code) => code.includes("export async function saveInvoice")),
  );
  write("invoices.test.ts", examples.at(-1));
  write("package.json", '{ "type": "module" }');
  const before = files();
  const { status, text, stderr } = await shell(`"${process.execPath}" invoices.test.ts`);
  expect([status, stderr, files()], text).toEqual([0, "", before]);
  expect(text).toMatch(/pass 1\b/);
});

test.for(["cjs", "esm"])(
  "an app that is bundled as %s works, and holds neither the CDK nor the emulator",
  async (format) => {
    const { endpoint } = await started();
    const { write, path, shell } = app();
    write(
      "handler.mjs",
      `import { connect } from "bucket-cipher/client";
    connect({ endpoint: "${endpoint}" }).then(async (client) => {
      await (await client.upload("a", "hello")).wait();
      (await (await client.open("a")).read()).pipe(process.stdout);
    });`,
    );
    const name = `out/index.${format === "cjs" ? "cjs" : "mjs"}`;
    const outfile = path(name);
    const { outputFiles, warnings } = await build({
      entryPoints: [path("handler.mjs")],
      bundle: true,
      platform: "node",
      format,
      outfile,
      write: false,
    });
    expect(warnings).toEqual([]);
    expect(/aws-cdk-lib|fauxqs|fastify/i.exec(outputFiles[0].text)?.[0]).toBeUndefined();
    write(name, outputFiles[0].text);
    expect(await shell(`"${process.execPath}" "${outfile}"`)).toMatchObject({ status: 0, text: "hello", stderr: "" });
  },
);
