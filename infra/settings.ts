/** Turns the context, from `cdk.json` or `-c name=value`, into props. */
import { RemovalPolicy, Size } from "aws-cdk-lib";
import { Key } from "aws-cdk-lib/aws-kms";
import { Bucket } from "aws-cdk-lib/aws-s3";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { Topic } from "aws-cdk-lib/aws-sns";
import type { Construct } from "constructs";
import { parseByteCount } from "../functions/contract/byte-count.ts";
import type { BucketCipherProps } from "./props.ts";

type Reader<T> = (value: unknown, scope: Construct) => T;

const SETTINGS: { readonly [Name in keyof BucketCipherProps]: Reader<BucketCipherProps[Name]> } = {
  ageRecipients: (value) => (Array.isArray(value) ? value.map(text) : [text(value)]),
  keySecret: (value, scope) => Secret.fromSecretCompleteArn(scope, "KeySecret", arn(value)),
  xorLimitBytes: byteCount,
  inboxBucket: (value, scope) => Bucket.fromBucketName(scope, "InboxBucket", text(value)),
  outputBucket: (value, scope) => Bucket.fromBucketName(scope, "OutputBucket", text(value)),
  inboxEncryptionKey: (value, scope) => Key.fromKeyArn(scope, "InboxEncryptionKey", arn(value)),
  outputEncryptionKey: (value, scope) => Key.fromKeyArn(scope, "OutputEncryptionKey", arn(value)),
  prefix: text,
  suffix: text,
  outputPrefix: text,
  outputSuffix: text,
  removeSource: (value) => choice(value, { true: true, false: false }),
  memorySize: wholeNumber,
  maxConcurrency: wholeNumber,
  fanOutAbove: (value) => Size.bytes(byteCount(value)),
  fanOutConcurrency: wholeNumber,
  alarmTopic: (value, scope) => Topic.fromTopicArn(scope, "AlarmTopic", arn(value)),
  removalPolicy: (value) => choice(value, { retain: RemovalPolicy.RETAIN, destroy: RemovalPolicy.DESTROY }),
};

export const SETTING_NAMES = Object.keys(SETTINGS);

/** The CDK's own context: feature flags, cached look-ups, and two keys of its command. */
const CDK_CONTEXT = /[:@]|^(cli-telemetry|acknowledged-issue-numbers)$/;

export function propsFromContext(scope: Construct, context: Readonly<Record<string, unknown>>): BucketCipherProps {
  const entries = Object.entries(context).filter(([name]) => !CDK_CONTEXT.test(name));
  return Object.fromEntries(entries.map(([name, value]) => [name, read(scope, name, value)]));
}

function read(scope: Construct, name: string, value: unknown): unknown {
  // Ignoring a misspelt ageRecipients would deploy XOR.
  if (!SETTING_NAMES.includes(name))
    throw new Error(`unknown setting "${name}"; the settings are ${SETTING_NAMES.join(", ")}`);
  try {
    return SETTINGS[name as keyof BucketCipherProps]?.(value, scope);
  } catch (error) {
    throw new Error(`setting ${name}: ${(error as Error).message}`);
  }
}

function text(value: unknown): string {
  if (typeof value !== "string") throw new Error("must be text");
  return value;
}

function arn(value: unknown): string {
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
