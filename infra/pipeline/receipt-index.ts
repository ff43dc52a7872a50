/** The bucket for the receipts' index, and for intents. */
import { Annotations, CfnCondition, Fn, type RemovalPolicy, Stack, Token } from "aws-cdk-lib";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { CfnBucket, IBucket } from "aws-cdk-lib/aws-s3";
import type { Construct } from "constructs";
import { dataBucket } from "../resources/buckets.ts";

const S3_MANAGED = { ServerSideEncryptionByDefault: { SSEAlgorithm: "AES256" } };

/** A bucket cannot use a KMS key from another region, and the receipts may be there. S3's own key is then used. */
export function createReceiptIndex(scope: Construct, key: IKey | undefined, removalPolicy: RemovalPolicy): IBucket {
  const create = (encryptionKey?: IKey): IBucket =>
    dataBucket(scope, "ReceiptIndex", undefined, encryptionKey, removalPolicy);
  const { region } = Stack.of(scope);
  if (!key || key.env.region === region || Token.isUnresolved(key.env.region)) return create(key);
  if (!Token.isUnresolved(region)) {
    const message = `The receipts' KMS key is in ${key.env.region}, so the bucket for their index and for intents uses S3-managed keys. To have it use your key, keep the receipts in ${region}.`;
    Annotations.of(scope).addWarningV2("bucket-cipher:index-key", message);
    return create();
  }

  // The stack's region is known only at deploy time.
  const bucket = create(key);
  const isInRegion = new CfnCondition(bucket, "IsKeyInRegion", {
    expression: Fn.conditionEquals(region, key.env.region),
  });
  const withKey = {
    BucketKeyEnabled: true,
    ServerSideEncryptionByDefault: { SSEAlgorithm: "aws:kms", KMSMasterKeyID: key.keyArn },
  };
  (bucket.node.defaultChild as CfnBucket).bucketEncryption = {
    serverSideEncryptionConfiguration: [Fn.conditionIf(isInRegion.logicalId, withKey, S3_MANAGED)],
  };
  return bucket;
}
