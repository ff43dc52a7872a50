import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { build } from "esbuild";
import { ageCipher } from "../functions/cipher/age/age.ts";
import { ALLOCATOR_TUNING } from "../functions/contract/environment.ts";
import { planParts } from "../functions/transfer/plan.ts";
import { bundleContender, type Contender, SCRATCH, shellContender } from "./harness.ts";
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
export const AGE = bundleContender("bucket-cipher, age", OUR_BUNDLE, {
  ...ALLOCATOR_TUNING,
  CIPHER: "age",
  AGE_RECIPIENTS: RECIPIENT,
});

export function isInstalled(command: string): boolean {
  const found = spawnSync(command, ["--version"]).status === 0;
  if (!found) console.error(`${command} is not installed, so it is left out`);
  return found;
}

export function peers(): Contender[] {
  const aws = 'aws --endpoint-url "$AWS_ENDPOINT_URL" s3 cp';
  return [
    ...(isInstalled("rclone") ? [rclone()] : []),
    ...(isInstalled("aws") && isInstalled("age")
      ? [
          shellContender(
            "aws, age, aws in a pipe",
            `${aws} s3://$SOURCE - | age -r ${RECIPIENT} | ${aws} - s3://$TARGET`,
          ),
        ]
      : []),
  ];
}

function rclone(): Contender {
  const script = 'RCLONE_CONFIG_STORE_ENDPOINT="$AWS_ENDPOINT_URL" rclone copyto store:$SOURCE vault:$TARGET';
  return shellContender("rclone crypt", script, {
    RCLONE_CONFIG_STORE_TYPE: "s3",
    RCLONE_CONFIG_STORE_PROVIDER: "Other",
    RCLONE_CONFIG_STORE_ACCESS_KEY_ID: "bench",
    RCLONE_CONFIG_STORE_SECRET_ACCESS_KEY: "bench",
    RCLONE_CONFIG_STORE_NO_CHECK_BUCKET: "true",
    RCLONE_CONFIG_VAULT_TYPE: "crypt",
    RCLONE_CONFIG_VAULT_REMOTE: "store:output",
    RCLONE_CONFIG_VAULT_PASSWORD: spawnSync("rclone", ["obscure", "bench"], { encoding: "utf8" }).stdout.trim(),
  });
}

/** One task of a fan-out of 1 TiB. */
export async function fanOutWorker(): Promise<[Contender, Workload]> {
  const sealer = await ageCipher([RECIPIENT]).begin();
  const plan = planParts(2 ** 40, sealer.layout);
  const source = { bucket: "inbox", key: `${plan.size}/object`, etag: '"stand-in"', size: plan.size };
  const job = { ...source, name: JSON.stringify({ multipartId: "id", ticket: sealer.ticket() }) };
  const event = { step: "EncryptRun", state: { job, multipart: { id: "id", source, plan }, run: 1 } };
  const env = { ...ALLOCATOR_TUNING, CIPHER: "age", AGE_RECIPIENTS: RECIPIENT, WORK_BUCKET: "work" };
  const bundle = join(import.meta.dirname, "../dist/fan-out-task/index.mjs");
  return [bundleContender("bucket-cipher, age", bundle, env), { size: plan.partSize, count: plan.partsPerRun, event }];
}
