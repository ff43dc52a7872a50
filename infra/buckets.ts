import { Annotations, Aspects, Duration, RemovalPolicy, Stack } from "aws-cdk-lib";
import {
  BlockPublicAccess,
  Bucket,
  BucketEncryption,
  type BucketProps,
  CfnBucket,
  type IBucket,
} from "aws-cdk-lib/aws-s3";
import type { Construct } from "constructs";
import { acknowledge } from "./checkers.ts";

export function privateBucket(scope: Construct, id: string, props: BucketProps): Bucket {
  const given = Object.fromEntries(Object.entries(props).filter(([, value]) => value !== undefined));
  const bucket = new Bucket(scope, id, {
    blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
    enforceSSL: true,
    ...(props.encryptionKey
      ? { encryption: BucketEncryption.KMS, bucketKeyEnabled: true }
      : { encryption: BucketEncryption.S3_MANAGED }),
    ...given,
  });
  acknowledge(bucket, "S1");
  return bucket;
}

/** An inbox or an output bucket. */
export function dataBucket(
  scope: Construct,
  id: string,
  props: BucketProps & { removalPolicy: RemovalPolicy },
): Bucket {
  const { removalPolicy, lifecycleRules = [], autoDeleteObjects = removalPolicy === RemovalPolicy.DESTROY } = props;
  const bucket = privateBucket(scope, id, {
    ...props,
    // A function that is killed cannot abort its upload, and the parts would be billed for ever.
    lifecycleRules: [{ abortIncompleteMultipartUploadAfter: Duration.days(3) }, ...lifecycleRules],
    autoDeleteObjects,
  });
  // A bucket that outlives the stack must go on refusing plain HTTP.
  if (removalPolicy !== RemovalPolicy.DESTROY) bucket.policy?.applyRemovalPolicy(removalPolicy);
  return bucket;
}

/** Checks at synthesis, since lifecycle rules can be added until then. An imported bucket cannot be checked. */
export function warnIfSourcesLinger(scope: Construct, inbox: IBucket): void {
  const resource = inbox.node.defaultChild;
  if (!resource || !CfnBucket.isCfnBucket(resource)) return;
  Aspects.of(scope).add({
    visit(node) {
      if (node !== scope || !keepsOldVersions(resource)) return;
      Annotations.of(scope).addWarningV2(
        "bucket-cipher:versioned-inbox",
        "The inbox is versioned, so removeSource only hides each upload and the plaintext stays as an old version. " +
          "Add a lifecycle rule with noncurrentVersionExpiration.",
      );
    },
  });
}

function keepsOldVersions(bucket: CfnBucket): boolean {
  const stack = Stack.of(bucket);
  const rules: CfnBucket.RuleProperty[] = stack.resolve(bucket.lifecycleConfiguration)?.rules ?? [];
  const isVersioned = stack.resolve(bucket.versioningConfiguration)?.status === "Enabled";
  return (isVersioned || bucket.objectLockEnabled === true) && !rules.some(expiresOldVersions);
}

function expiresOldVersions(rule: CfnBucket.RuleProperty): boolean {
  const expiration = rule.noncurrentVersionExpiration as CfnBucket.NoncurrentVersionExpirationProperty | undefined;
  const days = expiration?.noncurrentDays ?? rule.noncurrentVersionExpirationInDays;
  return rule.status === "Enabled" && Boolean(days) && !expiration?.newerNoncurrentVersions;
}
