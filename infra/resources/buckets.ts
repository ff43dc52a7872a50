import { Annotations, Duration, RemovalPolicy, Stack } from "aws-cdk-lib";
import type { IKey } from "aws-cdk-lib/aws-kms";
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

/** A bucket that holds the user's data. Their `props` take precedence over the other arguments. */
export function dataBucket(
  scope: Construct,
  id: string,
  props: BucketProps | undefined,
  encryptionKey: IKey | undefined,
  policy: RemovalPolicy,
): Bucket {
  const {
    removalPolicy = policy,
    lifecycleRules = [],
    autoDeleteObjects = removalPolicy === RemovalPolicy.DESTROY,
  } = props ?? {};
  const bucket = privateBucket(scope, id, {
    ...props,
    encryptionKey: props?.encryptionKey ?? encryptionKey,
    removalPolicy,
    // A function that is killed cannot abort its upload, and the parts would be billed for ever.
    lifecycleRules: [{ abortIncompleteMultipartUploadAfter: Duration.days(3) }, ...lifecycleRules],
    autoDeleteObjects,
  });
  // A bucket that outlives the stack must go on refusing plain HTTP.
  if (removalPolicy !== RemovalPolicy.DESTROY) bucket.policy?.applyRemovalPolicy(removalPolicy);
  return bucket;
}

/** An identifier that is the same for the same bucket, however it was imported. */
export function identityOf(scope: Construct, bucket: IBucket): string {
  return JSON.stringify(Stack.of(scope).resolve(bucket.bucketName));
}

/** Whether a bucket is versioned. An imported bucket does not say. */
export function isVersioned({ node: { defaultChild: resource } }: IBucket): boolean {
  if (!resource || !CfnBucket.isCfnBucket(resource)) return false;
  const versioning = Stack.of(resource).resolve(resource.versioningConfiguration);
  return versioning?.status === "Enabled" || resource.objectLockEnabled === true;
}

/** The KMS key that a prop names, and then the bucket's own if that is another. Objects can be under either. */
export function kmsKeysOf(scope: Construct, bucket: IBucket, prop: string, named: IKey | undefined): IKey[] {
  const own = bucket.encryptionKey;
  if (!named || !own || named.keyArn === own.keyArn) return [named ?? own ?? []].flat();
  const message = `${prop} is not the key that the bucket encrypts with, so both keys are granted. Name one key, in one place.`;
  Annotations.of(scope).addWarningV2("bucket-cipher:two-keys", message);
  return [named, own];
}
