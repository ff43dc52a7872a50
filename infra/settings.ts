/** Turns settings, from `cdk.json` or `-c name=value`, into props. */
import { existsSync } from "node:fs";
import { RemovalPolicy, Size } from "aws-cdk-lib";
import { Key } from "aws-cdk-lib/aws-kms";
import { Bucket } from "aws-cdk-lib/aws-s3";
import { type ISecret, Secret } from "aws-cdk-lib/aws-secretsmanager";
import { Topic } from "aws-cdk-lib/aws-sns";
import type { Construct } from "constructs";
import { parseByteCount } from "../functions/contract/byte-count.ts";
import { naming } from "../functions/contract/errors.ts";
import type { BucketCipherProps } from "./props.ts";

type Settings = Readonly<Record<string, unknown>>;
type Reader<T> = (value: unknown, scope: Construct, all: Settings) => T;

const SETTINGS: { readonly [Name in keyof BucketCipherProps]: Reader<BucketCipherProps[Name]> } = {
  ageRecipients: list,
  ageKmsKey: (value, scope) => (value === "create" ? value : Key.fromKeyArn(scope, "AgeKmsKey", arn(value))),
  pgpRecipients: list,
  pgpSigningKey: secret("PgpSigningKey"),
  pgpArmor: flag,
  pgpAllowLegacy: flag,
  decryptWith: secret("DecryptWith"),
  pgpSigners: list,
  keySecret: secret("KeySecret"),
  xorLimitBytes: byteCount,
  inboxBucket: (value, scope) => Bucket.fromBucketName(scope, "InboxBucket", text(value)),
  outputBucket: (value, scope, { outputBucketAccount }) =>
    Bucket.fromBucketAttributes(scope, "OutputBucket", {
      bucketName: text(value),
      account: accountId(outputBucketAccount),
    }),
  outputStorageClass: (value) => text(value).toUpperCase(),
  outputAcl: (value) => text(value) as BucketCipherProps["outputAcl"],
  outputEncryptionHeader: flag,
  trigger: (value) => text(value) as BucketCipherProps["trigger"],
  inboxEncryptionKey: (value, scope) => Key.fromKeyArn(scope, "InboxEncryptionKey", arn(value)),
  outputEncryptionKey: (value, scope) => Key.fromKeyArn(scope, "OutputEncryptionKey", arn(value)),
  prefix: text,
  suffix: text,
  outputPrefix: text,
  outputSuffix: text,
  stripPrefix: flag,
  stripSuffix: flag,
  removeSource: flag,
  memorySize: wholeNumber,
  maxConcurrency: wholeNumber,
  fanOutAbove: (value) => Size.bytes(byteCount(value)),
  fanOutConcurrency: wholeNumber,
  alarmTopic: (value, scope) => Topic.fromTopicArn(scope, "AlarmTopic", arn(value)),
  removalPolicy: (value) => choice(value, { retain: RemovalPolicy.RETAIN, destroy: RemovalPolicy.DESTROY }),
};

/** The last three are no props: they name the stack, or say more about another setting. */
export const SETTING_NAMES = [...Object.keys(SETTINGS), "stackName", "secretEncryptionKey", "outputBucketAccount"];

export function propsFromSettings(scope: Construct, settings: Settings): BucketCipherProps {
  const entries = Object.entries(settings).filter(([name]) => name in SETTINGS);
  return Object.fromEntries(entries.map(([name, value]) => [name, read(scope, name, value, settings)]));
}

function read(scope: Construct, name: string, value: unknown, all: Settings): unknown {
  return naming(`setting ${name}`, () => SETTINGS[name as keyof BucketCipherProps]?.(value, scope, all));
}

function secret(id: string): Reader<ISecret> {
  return (value, scope, { secretEncryptionKey: key }) => {
    if (key !== undefined && !String(key).startsWith("arn:")) {
      throw new Error("secretEncryptionKey must be a complete ARN");
    }
    const encryptionKey = key === undefined ? undefined : Key.fromKeyArn(scope, `${id}EncryptionKey`, String(key));
    return Secret.fromSecretAttributes(scope, id, { secretCompleteArn: arn(value), encryptionKey });
  };
}

function accountId(value: unknown): string | undefined {
  if (value !== undefined && !/^\d{12}$/.test(String(value))) throw new Error("outputBucketAccount must be 12 digits");
  return value?.toString();
}

function list(value: unknown): string[] {
  const given = structured(value);
  if (typeof given !== "string") return [given].flat().map(text);
  const isOneEntry = given.includes("-----BEGIN") || existsSync(given);
  return isOneEntry ? [given] : given.split(",").map((entry) => entry.trim());
}

/** After `-c`, a list or an object arrives as text. */
function structured(value: unknown): unknown {
  if (typeof value !== "string" || !/^\s*[[{]/.test(value) || existsSync(value)) return value;
  return naming("not valid JSON", () => JSON.parse(value));
}

function flag(value: unknown): boolean {
  return choice(value, { true: true, false: false });
}

function text(value: unknown): string {
  if (typeof value !== "string") throw new Error("must be text");
  return value;
}

function arn(value: unknown): string {
  if (text(value).startsWith("alias/")) throw new Error("IAM cannot grant a KMS key by its alias; give the key's ARN");
  if (!text(value).startsWith("arn:")) throw new Error("must be a complete ARN");
  return text(value);
}

function wholeNumber(value: unknown): number {
  if (!/^\d+$/.test(String(value))) throw new Error("must be a whole number");
  return Number(value);
}

function byteCount(value: unknown): number {
  const bytes = parseByteCount(String(value));
  if (bytes === undefined) throw new Error('must be a whole number of bytes, such as 4096 or "2GiB"');
  return bytes;
}

function choice<T>(value: unknown, choices: Readonly<Record<string, T>>): T {
  const chosen = Object.entries(choices).find(([name]) => name === String(value).toLowerCase());
  if (!chosen) throw new Error(`must be ${Object.keys(choices).join(" or ")}`);
  return chosen[1];
}
