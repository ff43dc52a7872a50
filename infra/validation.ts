import { FeatureFlags, Stack, Token } from "aws-cdk-lib";
import { Alias, type IKey } from "aws-cdk-lib/aws-kms";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { Construct } from "constructs";
import { MiB } from "../functions/contract/byte-count.ts";
import { naming } from "../functions/contract/errors.ts";
import { regionOfKmsKey } from "../functions/contract/kms-arn.ts";
import { outputStartOf, type Routing, wouldLoop } from "../functions/contract/routing.ts";
import type { BucketCipherProps } from "./props.ts";

type Name = keyof BucketCipherProps;

const TRIGGERS = ["notification", "eventbridge", "none"];
const STORAGE_CLASSES = [
  "STANDARD",
  "STANDARD_IA",
  "ONEZONE_IA",
  "INTELLIGENT_TIERING",
  "GLACIER_IR",
  "GLACIER",
  "DEEP_ARCHIVE",
];

/** Each of these props does nothing without one of those beside it. */
const NEEDS: [Name, ...Name[]][] = [
  ["pgpSigningKey", "pgpRecipients"],
  ["pgpArmor", "pgpRecipients"],
  ["pgpAllowLegacy", "pgpRecipients", "decryptWith"],
  ["pgpSigners", "decryptWith"],
  ["stripPrefix", "prefix"],
  ["stripSuffix", "suffix"],
  ["vpcSubnets", "vpc"],
  ["securityGroups", "vpc"],
];

const EXCLUDES: [Name, ...Name[]][] = [
  ["pgpRecipients", "ageRecipients", "ageKmsKey"],
  ["decryptWith", "ageRecipients", "ageKmsKey", "pgpRecipients", "keySecret"],
  ["inboxBucket", "inboxBucketProps"],
  ["outputBucket", "outputBucketProps"],
];

export function validate(scope: Construct, props: BucketCipherProps, routing: Routing): void {
  checkRange("memorySize", props.memorySize, 512, 10_240);
  checkRange("maxConcurrency", props.maxConcurrency, 2, 1000);
  checkRange("fanOutConcurrency", props.fanOutConcurrency, 1, 10_000);
  checkRange("xorLimitBytes", props.xorLimitBytes, 1, Number.MAX_SAFE_INTEGER);
  // One invocation must be able to finish the largest object that it keeps.
  checkRange("fanOutAbove, in bytes,", props.fanOutAbove?.toBytes(), 5 * MiB, 10_240 * MiB);

  checkChoice("trigger", props.trigger, TRIGGERS);
  checkChoice("outputStorageClass", props.outputStorageClass?.toString(), STORAGE_CLASSES);
  checkCombinations(props);
  checkChoice("outputAcl", props.outputAcl, ["bucket-owner-full-control"]);
  if (typeof (props.outputEncryptionHeader ?? false) !== "boolean") {
    throw new Error("outputEncryptionHeader must be true or false; name a KMS key with outputEncryptionKey");
  }
  refuseAliases(scope, props);
  checkKmsKey(props.ageKmsKey);
  refuseDirectoryBuckets(props);

  const isResolved = !Token.isUnresolved(routing.prefix + routing.outputPrefix);
  if (isResolved && isSameBucket(scope, props.inboxBucket, props.outputBucket) && wouldLoop(routing)) {
    throw new Error(
      `inboxBucket and outputBucket are one bucket, and outputs under "${outputStartOf(routing)}" ` +
        `could match prefix "${routing.prefix}", so the function would trigger itself in a loop; ` +
        'use two buckets, or prefixes such as { prefix: "plain/", outputPrefix: "encrypted/" }',
    );
  }
}

function checkCombinations(props: BucketCipherProps): void {
  for (const [name, ...needed] of NEEDS) {
    if (props[name] && !needed.some((other) => props[other])) throw new Error(`${name} needs ${needed.join(" or ")}`);
  }
  for (const [name, ...excluded] of EXCLUDES) {
    const other = excluded.find((each) => props[each]);
    if (props[name] && other) throw new Error(`${name} and ${other} cannot be used together; remove one`);
  }
  const cipher = (["ageRecipients", "ageKmsKey", "pgpRecipients"] as const).find((name) => props[name]);
  if (cipher && (props.keySecret || props.xorLimitBytes !== undefined)) {
    throw new Error(
      `keySecret and xorLimitBytes are for XOR; remove them, or remove ${cipher}. For old outputs, see formerKeySecrets`,
    );
  }
}

/** IAM cannot name a KMS key by its alias, so a grant on one does nothing. */
function refuseAliases(scope: Construct, props: BucketCipherProps): void {
  for (const [name, value] of Object.entries(props)) {
    // A secret, a bucket and a bucket's props each hold their key under one name.
    for (const each of [value].flat() as (Partial<IKey> & { encryptionKey?: IKey })[]) {
      const key = each?.keyArn ? (each as IKey) : each?.encryptionKey;
      if (key && isBareAlias(scope, key, name === "ageKmsKey")) {
        throw new Error(
          `${name}: IAM cannot grant a KMS key by its alias; give the key's ARN, which \`aws kms describe-key --key-id alias/NAME\` prints`,
        );
      }
    }
  }
}

function isBareAlias(scope: Construct, key: IKey, isCalledByUs: boolean): boolean {
  if (!key.keyArn.includes(":alias/") || isCalledByUs) return key.keyArn.includes(":alias/");
  // AWS's own keys need no grant, and the CDK can grant an alias that it made, or any under this flag.
  const isGrantable =
    key instanceof Alias ||
    ("aliasName" in key &&
      FeatureFlags.of(scope).isEnabled("@aws-cdk/aws-kms:applyImportedAliasPermissionsToPrincipal"));
  return !isGrantable && !key.keyArn.includes(":alias/aws/");
}

function refuseDirectoryBuckets(props: BucketCipherProps): void {
  for (const [name, value] of Object.entries(props)) {
    if (/--xa?-s3$/.test((value as Partial<IBucket> | undefined)?.bucketName ?? "")) {
      throw new Error(`${name} is a directory bucket, which is not supported; use a general purpose bucket`);
    }
  }
}

function checkKmsKey(key: BucketCipherProps["ageKmsKey"]): void {
  if (key === undefined || key === "create") return;
  if (typeof key === "string") throw new Error('ageKmsKey must be a KMS key, or "create"');
  if (!Token.isUnresolved(key.keyArn)) naming("ageKmsKey", () => regionOfKmsKey(key.keyArn));
}

function checkChoice(name: Name, value: string | undefined, choices: string[]): void {
  if (value !== undefined && !Token.isUnresolved(value) && !choices.includes(value)) {
    throw new Error(`${name} must be one of ${choices.join(", ")}; got ${value}`);
  }
}

function checkRange(name: string, value: number | undefined, min: number, max: number): void {
  if (value === undefined || Token.isUnresolved(value)) return;
  if (!Number.isInteger(value) || value < min || value > max) {
    throw new Error(`${name} must be a whole number from ${min} to ${max}; got ${value}`);
  }
}

function isSameBucket(scope: Construct, a: IBucket | undefined, b: IBucket | undefined): boolean {
  const nameOf = (bucket: IBucket): string => JSON.stringify(Stack.of(scope).resolve(bucket.bucketName));
  return a !== undefined && b !== undefined && nameOf(a) === nameOf(b);
}
