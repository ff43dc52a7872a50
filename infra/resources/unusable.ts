/** Refuses resources that would deploy, and then fail every object. */
import { FeatureFlags } from "aws-cdk-lib";
import { Alias, type IKey } from "aws-cdk-lib/aws-kms";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { Construct } from "constructs";

export function refuseUnusable(scope: Construct, props: object): void {
  refuseAliases(scope, props);
  refuseDirectoryBuckets(props);
}

/** IAM cannot name a KMS key by its alias, so a grant on one does nothing. */
function refuseAliases(scope: Construct, props: object): void {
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

function refuseDirectoryBuckets(props: object): void {
  for (const [name, value] of Object.entries(props)) {
    if (/--xa?-s3$/.test((value as Partial<IBucket> | undefined)?.bucketName ?? "")) {
      throw new Error(`${name} is a directory bucket, which is not supported; use a general purpose bucket`);
    }
  }
}
