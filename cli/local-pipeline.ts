import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { Encryption } from "../client/encryption.ts";
import { UsageError } from "../client/errors.ts";
import type { Keyring } from "../lib/cipher/decryption.ts";
import { readPublicKeys } from "../lib/cipher/pgp/key-files.ts";
import { generateXorKey } from "../lib/cipher/xor/keys.ts";
import { formatBytes } from "../lib/contract/byte-count.ts";
import { CIPHERS } from "../lib/contract/ciphers.ts";
import { type KeySource, planFromConfig, readSettingsFile } from "../local/config.ts";
import { type LocalPipeline, type Report, startPipeline } from "../local/pipeline.ts";
import { type LocalKeys, LocalPlan } from "../local/plan.ts";
import { chooseEncryption, fromFile, type KeyOptions, loadKeyring, namesAKey, secretKeysIn } from "./files/keys.ts";
import { createPrivateFile } from "./files/output.ts";
import { say, warn } from "./terminal/terminal.ts";

export const DEFAULT_KEY_FILE = "bucket-cipher.key";

export interface LocalOptions extends KeyOptions {
  readonly config?: string;
  readonly decrypt?: boolean;
  readonly fanOutAbove?: number;
  readonly removeSource?: boolean;
  readonly allowOrigin?: string[];
}

export interface PlannedRun {
  readonly plan: LocalPlan;
  /** The private keys on the command line. */
  readonly keyring: Keyring;
  readonly description: string;
  /** Whether the flags, with no `--config`, choose XOR. */
  readonly isXor?: boolean;
}

/** Builds the routes that the command's options describe. */
export async function planLocal(given: LocalOptions): Promise<PlannedRun> {
  const { config, decrypt, signer } = given;
  if (signer && !decrypt) throw new UsageError("--signer goes with --decrypt");
  if (given.lineEnds && !decrypt) throw new UsageError("--line-ends goes with --decrypt");
  if (decrypt && !namesAKey(given)) {
    throw new UsageError("--decrypt needs a private key; give it with -i or --key-file");
  }
  const options = config !== undefined || namesAKey(given) ? given : { ...given, keyFile: await defaultKeyFile() };
  const keyring = await loadKeyring(options);
  if (config === undefined) return { ...(await planFromFlags(options, keyring)), keyring };

  const plan = await planFromConfig({
    settings: readSettingsFile(config),
    path: config,
    keys: keysBeside(config, options, keyring),
    warn,
  });
  return { plan, keyring, description: `as ${config} says` };
}

/** Paths in `cdk.json` are relative to its folder. Keys on the command line replace the secrets that it names. */
function keysBeside(config: string, options: LocalOptions, given: Keyring): KeySource {
  const beside = (path: string): string => resolve(dirname(config), path);
  let xorKeys: readonly Buffer[] | undefined;
  return {
    secretKeysIn: (path) => secretKeysIn(beside(path), options),
    publicKeysIn: (path) => fromFile(beside(path), readPublicKeys),
    standIn: async (use) => (use === "sign" && options.sign ? secretKeysIn(options.sign, options) : given),
    standInAdvice: { open: "with -i", sign: "with --sign or -i" },
    defaultXorKeys: async () => (xorKeys ??= (await secretKeysIn(await defaultKeyFile(), {})).xorKeys),
  };
}

export async function startLocalPipeline(
  plan: LocalPlan,
  { fanOutAbove, allowOrigin: origins }: LocalOptions,
  port: number,
  report: (report: Report) => void,
): Promise<LocalPipeline> {
  const reporter = {
    report,
    warn: (message: string, about?: { key: string }) => warn(about ? `${about.key}: ${message}` : message),
  };
  const env = { ...plan.env, ...(fanOutAbove && { FAN_OUT_ABOVE_BYTES: String(fanOutAbove) }) };
  try {
    return await startPipeline({ port, env, plan, reporter, origins });
  } catch (error) {
    const isPortTaken = ["EADDRINUSE", "EACCES"].includes((error as NodeJS.ErrnoException).code ?? "");
    throw isPortTaken ? new Error(`port ${port} is in use or reserved; choose another with --port`) : error;
  }
}

async function planFromFlags(options: LocalOptions, keyring: Keyring): Promise<Omit<PlannedRun, "keyring">> {
  const { removeSource, limit, armor, allowLegacy } = options;
  const encryption = options.decrypt ? undefined : await chooseEncryption(options, keyring);
  const keys = localKeysFor(encryption, keyring);
  const props = {
    ...keys,
    removeSource,
    xorLimitBytes: limit,
    pgpArmor: armor,
    pgpAllowLegacy: allowLegacy,
    pgpLineEnds: options.lineEnds,
  };
  const plan = new LocalPlan({});
  await plan.addRoute(undefined, props, keys);
  return {
    plan,
    description: encryption ? `with ${CIPHERS[encryption.cipher].title}` : "decrypting",
    isXor: encryption?.cipher === "xor",
  };
}

function localKeysFor(encryption: Encryption | undefined, keyring: Keyring): LocalKeys {
  switch (encryption?.cipher) {
    case "xor":
      return { xorKeys: keyring.xorKeys };
    case "age":
      return { ageRecipients: encryption.recipients, kmsKey: encryption.kmsKey };
    case "pgp":
      return { pgpRecipients: encryption.recipients, signingKey: encryption.signingKey };
    case undefined:
      return { decryptWith: keyring, pgpSigners: keyring.pgpSigners };
  }
}

/** The XOR key in the working folder, which is made the first time. */
async function defaultKeyFile(): Promise<string> {
  if (existsSync(DEFAULT_KEY_FILE)) {
    say(`Using the key in ${DEFAULT_KEY_FILE}`);
  } else {
    await createPrivateFile(DEFAULT_KEY_FILE, `${generateXorKey()}\n`);
    say(`Made a key and kept it in ${DEFAULT_KEY_FILE}`);
  }
  return DEFAULT_KEY_FILE;
}

export function describeReport(report: Report): string {
  const subject = `${report.result} ${report.key ?? "a message"}`;
  if ("bytes" in report) return `${subject} (${formatBytes(report.bytes)})`;
  if ("execution" in report) return subject;
  return `${subject}: ${"cause" in report ? report.cause : report.reason}`;
}
