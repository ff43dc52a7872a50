/** The flags that several commands share, and the parsers of their values. */

import { InvalidArgumentError, Option } from "commander";
import type { Shard } from "../client/walk/shard.ts";
import { parseByteCount } from "../lib/contract/byte-count.ts";
import { parseDuration } from "../lib/contract/duration.ts";
import { regionOfKmsKey } from "../lib/contract/kms-arn.ts";
import { DEFAULT_STACK_NAME } from "../lib/contract/outputs.ts";
import { DEFAULT_PORT } from "../local/address.ts";
import { STANDARD_STREAM } from "./files/input.ts";
import { descriptorOf } from "./files/output.ts";

export function byteCountOption(text: string): number {
  const bytes = parseByteCount(text);
  if (bytes === undefined) throw new InvalidArgumentError("Give a whole number of bytes, such as 4096 or 16MiB.");
  return bytes;
}

function positiveByteCount(text: string): number {
  const bytes = byteCountOption(text);
  if (bytes === 0) throw new InvalidArgumentError("Give 1 or more.");
  return bytes;
}

export function byteRange(text: string): { first: number; last: number } {
  const [, from, to] = /^([^-]+)-([^-]*)$/.exec(text) ?? [];
  const range = from && { first: byteCountOption(from), last: to ? byteCountOption(to) : Infinity };
  if (!range || range.last < range.first) throw new InvalidArgumentError("Give FIRST-LAST, such as 0-99, or FIRST-.");
  return range;
}

export function port(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) > 65535) throw new InvalidArgumentError("Give a port from 0 to 65535.");
  return Number(text);
}

/** The most jobs in an AWS Batch array. */
const MAX_SHARDS = 10_000;

function shard(text: string): Shard {
  const [index = 0, count = 0] = /^(\d+)\/(\d+)$/.exec(text)?.slice(1).map(Number) ?? [];
  if (index < 1 || index > count || count > MAX_SHARDS) {
    throw new InvalidArgumentError(`Give I/N, such as 1/8, with I from 1 to N and N up to ${MAX_SHARDS}.`);
  }
  return { index, count };
}

function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** Parses `--cors` values. An origin is a scheme, a host and a port. */
export function origins(text: string, earlier: string[] = []): string[] {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url?.protocol.startsWith("http") || url.host.includes("*")) {
    throw new InvalidArgumentError("Give a page's address, such as http://localhost:3000.");
  }
  return [...earlier, url.origin];
}

function group(heading: string, ...options: Option[]): Option[] {
  return options.map((option) => option.helpGroup(heading));
}

function seconds(text: string): number {
  if (!/^\d*\.?\d+$/.test(text) || Number(text) === 0) {
    throw new InvalidArgumentError("Give a number of seconds, more than 0.");
  }
  return Number(text);
}

export function duration(text: string): number {
  const length = parseDuration(text);
  if (!length) throw new InvalidArgumentError("Give hours, days, weeks or years, such as 26h, 7d, 2w or 2y.");
  return length;
}

/**
 * A length of time ago, or a date or a time, which is in UTC unless it says otherwise. As an end, a date includes its
 * day.
 */
export function moment(text: string, { isEnd = false } = {}): number {
  const length = parseDuration(text);
  if (length) return Math.max(0, Date.now() - 1000 * length);
  const [, date = "", time, zone = "Z"] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/.exec(text) ?? [];
  const parsed = Date.parse(`${date}T${time ?? "00:00"}${zone}`);
  // JavaScript would take February 30 for a day in March.
  if (Number.isNaN(parsed) || parsed < 0 || !new Date(date).toISOString().startsWith(date)) {
    throw new InvalidArgumentError(
      "Give a date such as 2026-04-30, a time such as 2026-04-30T17:00+02:00, or 26h, 7d or the like.",
    );
  }
  return parsed + (isEnd && !time ? 86_400_000 : 0);
}

/** Every name for standard output becomes `-`. */
export function outputPath(path: string): string {
  return descriptorOf(path) === 1 ? STANDARD_STREAM : path;
}

function kmsKeyArn(text: string): string {
  try {
    regionOfKmsKey(text);
    return text;
  } catch {
    throw new InvalidArgumentError("Give a key's ARN, such as arn:aws:kms:REGION:ACCOUNT:key/ID.");
  }
}

const keyOptions = (...options: Option[]): Option[] => group("Keys:", ...options);

const PRIVATE_KEY_OPTIONS = keyOptions(
  new Option("--key-file <file>", "XOR key text, one key a line"),
  new Option("--key <text>", "an XOR key: hex:…, base64:…, text:… or rolling:START,STEP").conflicts("keyFile"),
  new Option("-i, --identity <file>", "age or OpenPGP private keys (repeatable)").argParser(repeated),
  new Option("--passphrase-file <file>", "its first line unlocks a private key (default: ask)"),
  new Option("--allow-legacy", "accept ElGamal, DSA, short RSA keys and SHA-1 signatures"),
);

const RECIPIENT_OPTIONS = keyOptions(
  new Option("-r, --recipient <key>", "an age public key (repeatable)").argParser(repeated),
  new Option("-R, --recipients-file <file>", "age or OpenPGP public keys (repeatable)").argParser(repeated),
  new Option("--sign <file>", "also sign, with this OpenPGP private key"),
  new Option("--armor", "write OpenPGP as text"),
);

const KMS_OPTIONS = keyOptions(new Option("--kms-key <arn>", "a KMS key, as an age recipient").argParser(kmsKeyArn));

const SIGNER_OPTIONS = keyOptions(
  new Option("--signer <file>", "decrypt only what this OpenPGP key has signed (repeatable)").argParser(repeated),
);

export const LINE_END_OPTIONS = keyOptions(
  new Option("--line-ends <style>", "lf gives a text-mode OpenPGP message Unix line ends").choices(["keep", "lf"]),
);

export const LIMIT_OPTIONS = keyOptions(
  new Option("--limit <bytes>", "XOR only this many bytes at the start").argParser(positiveByteCount),
);

export const ENCRYPTION_OPTIONS = [...PRIVATE_KEY_OPTIONS, ...RECIPIENT_OPTIONS, ...KMS_OPTIONS, ...LIMIT_OPTIONS];

export const DECRYPTION_OPTIONS = [...PRIVATE_KEY_OPTIONS, ...KMS_OPTIONS, ...SIGNER_OPTIONS];

export const REKEY_OPTIONS = [...ENCRYPTION_OPTIONS, ...SIGNER_OPTIONS];

export const PIPELINE_OPTIONS = [
  new Option("--config <file>", "run the routes in this cdk.json, with key files in place of secrets").conflicts([
    "decrypt",
    "recipient",
    "recipientsFile",
    "kmsKey",
    "armor",
    "signer",
    "limit",
    "removeSource",
    "allowLegacy",
    "lineEnds",
  ]),
  new Option("--decrypt", "decrypt what arrives").conflicts(["recipient", "recipientsFile", "sign", "armor", "kmsKey"]),
  new Option("--fan-out-above <bytes>", "spread larger objects over workers (default: 1GiB)").argParser(
    positiveByteCount,
  ),
  ...PRIVATE_KEY_OPTIONS,
  ...RECIPIENT_OPTIONS,
  ...keyOptions(new Option("--kms-key <arn>", "a KMS key, as an age recipient (KMS is emulated)").argParser(kmsKeyArn)),
  ...SIGNER_OPTIONS,
  ...LINE_END_OPTIONS,
  ...LIMIT_OPTIONS,
];

export const DEPLOYMENT_OPTIONS = group(
  "Deployment:",
  new Option("--stack <name>", `the CloudFormation stack (default: BUCKET_CIPHER_STACK, or ${DEFAULT_STACK_NAME})`),
  new Option("--instance <id>", "which BucketCipher, if the stack has several (default: BUCKET_CIPHER_INSTANCE)"),
  new Option("--route <name>", "only this route"),
  new Option("--profile <name>", "the AWS profile"),
  new Option("--region <name>", "the AWS region"),
  new Option("--local", "use a running `bucket-cipher local`").conflicts(["stack", "instance", "profile", "region"]),
  new Option("--port <number>", `its port (default: AWS_ENDPOINT_URL's, or ${DEFAULT_PORT})`).argParser(port),
);

export const EXCLUDE = new Option("--exclude <pattern>", "skip matching files and folders (repeatable)").argParser(
  repeated,
);

export const SUMMARY_OPTIONS = [
  new Option("--quiet", "print only problems and the summary"),
  new Option("--json", "print the summary as JSON"),
];

export const OPERATOR_OPTIONS = [new Option("--json", "print the result as JSON"), ...DEPLOYMENT_OPTIONS];

export const QUICK = new Option("--quick", "use S3 listings only, with no request for each object");

export const START_AFTER = new Option(
  "--start-after <name>",
  "resume after this name, which an interrupted run prints",
);

export const SHARD = new Option("--shard <i/n>", "process only shard I of N, counted from 1").argParser(shard);
export const TIMEOUT = new Option("--timeout <seconds>", "stop waiting after this long, and fail").argParser(seconds);

export const UPLOADED = new Option(
  "--uploaded <time>",
  "only the upload with this time, as `status` prints it",
).argParser((text) => moment(text));
