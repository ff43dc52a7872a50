import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { build } from "esbuild";
import { ageCipher } from "../lib/cipher/age/age.ts";
import type { Ranged } from "../lib/cipher/cipher.ts";
import { ALLOCATOR_TUNING } from "../lib/contract/environment.ts";
import { planParts } from "../lib/transfer/plan.ts";
import { bundleContender, type Contender, type Env, objectsOf, SCRATCH, shellContender } from "./harness.ts";
import type { Workload } from "./invoke.ts";

await build({
  entryPoints: ["baseline.ts", "invoke.ts"].map((name) => join(import.meta.dirname, name)),
  outdir: SCRATCH,
  outExtension: { ".js": ".mjs" },
  bundle: true,
  platform: "node",
  format: "esm",
  mainFields: ["module", "main"],
  conditions: ["module"],
  minify: true,
  banner: { js: "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);" },
});

export const OUR_BUNDLE = join(import.meta.dirname, "../dist/process-object/index.mjs");
export const BASELINE_BUNDLE = join(SCRATCH, "baseline.mjs");
export const RECIPIENT = await identityToRecipient(await generateIdentity());

export const BASELINE = bundleContender("baseline", BASELINE_BUNDLE, {});
export const NO_CIPHER = bundleContender("baseline, no cipher", BASELINE_BUNDLE, { CIPHER: "none" });
export const SIDE_BY_SIDE = bundleContender("baseline, batch side by side", BASELINE_BUNDLE, { SIDE_BY_SIDE: "1" });
export const XOR = bundleContender("bucket-cipher, XOR", OUR_BUNDLE, { ...ALLOCATOR_TUNING, XOR_KEY_SECRET_ID: "key" });
const AGE_ENV = { ...ALLOCATOR_TUNING, CIPHER: "age", AGE_RECIPIENTS: RECIPIENT, SOURCE_HASH_SECRET_ID: "key" };
export const AGE = bundleContender("bucket-cipher, age", OUR_BUNDLE, AGE_ENV);
export const AWS_COPY = 'aws --endpoint-url "$AWS_ENDPOINT_URL" s3 cp';

/** This checkout's function, after that of the checkout that EARLIER names. */
export function ourBundles(): Record<string, string> {
  const { EARLIER } = process.env;
  return { ...(EARLIER && { earlier: join(EARLIER, "dist/process-object/index.mjs") }), "bucket-cipher": OUR_BUNDLE };
}

export function oursAndEarlier(doing: string, env: Env): Contender[] {
  return Object.entries(ourBundles()).map(([name, bundle]) =>
    bundleContender(`${name}, ${doing}`, bundle, { ...ALLOCATOR_TUNING, ...env }),
  );
}

export function isInstalled(command: string): boolean {
  const found = spawnSync(command, ["--version"]).status === 0;
  if (!found) console.error(`${command} is not installed, so it is left out`);
  return found;
}

export function peers(): Contender[] {
  return [
    ...(isInstalled("rclone") ? [rclone()] : []),
    ...(isInstalled("aws") && isInstalled("age")
      ? [
          shellContender(
            "aws, age, aws in a pipe",
            `${AWS_COPY} s3://$SOURCE - | age -r ${RECIPIENT} | ${AWS_COPY} - s3://$TARGET`,
          ),
        ]
      : []),
  ];
}

/** The stand-in, as rclone's remote `store`. Its endpoint is given with each command. */
export const RCLONE_STORE = {
  RCLONE_CONFIG_STORE_TYPE: "s3",
  RCLONE_CONFIG_STORE_PROVIDER: "Other",
  RCLONE_CONFIG_STORE_ACCESS_KEY_ID: "bench",
  RCLONE_CONFIG_STORE_SECRET_ACCESS_KEY: "bench",
  RCLONE_CONFIG_STORE_NO_CHECK_BUCKET: "true",
};

function rclone(): Contender {
  const script = 'RCLONE_CONFIG_STORE_ENDPOINT="$AWS_ENDPOINT_URL" rclone copyto store:$SOURCE vault:$TARGET';
  return shellContender("rclone crypt", script, {
    ...RCLONE_STORE,
    RCLONE_CONFIG_VAULT_TYPE: "crypt",
    RCLONE_CONFIG_VAULT_REMOTE: "store:output",
    RCLONE_CONFIG_VAULT_PASSWORD: spawnSync("rclone", ["obscure", "bench"], { encoding: "utf8" }).stdout.trim(),
  });
}

/** One task of a fan-out of 1 TiB. */
export async function fanOutWorker(): Promise<[Contender, Workload]> {
  const conversion = (await ageCipher([RECIPIENT]).begin({ name: "", peek: async () => Buffer.alloc(0) })) as Ranged;
  const plan = planParts(conversion, 2 ** 40);
  const source = { bucket: "inbox", key: `${plan.size}/object`, etag: '"stand-in"', size: plan.size };
  const jobFile = { multipartId: "id", multipart: { id: "id", source, plan }, ticket: conversion.ticket() };
  const state = { job: { ...source, name: JSON.stringify(jobFile) }, multipart: { id: "id" }, run: 1 };
  const bundle = join(import.meta.dirname, "../dist/fan-out-task/index.mjs");
  const worker = bundleContender("bucket-cipher, age", bundle, { ...AGE_ENV, WORK_BUCKET: "work" });
  return [worker, { ...objectsOf(plan.partSize, plan.partsPerRun), event: { step: "EncryptRun", state } }];
}
