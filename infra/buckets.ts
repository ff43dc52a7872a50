import { Duration, RemovalPolicy, Stack, Token } from "aws-cdk-lib";
import { PolicyStatement, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import {
  BlockPublicAccess,
  Bucket,
  BucketEncryption,
  type BucketProps,
  type CfnBucket,
  EventType,
  type IBucket,
} from "aws-cdk-lib/aws-s3";
import { SqsDestination } from "aws-cdk-lib/aws-s3-notifications";
import type { IQueue } from "aws-cdk-lib/aws-sqs";
import type { Construct } from "constructs";
import { encodeKey, type Routing } from "../functions/contract/routing.ts";

export const PRIVATE_BUCKET: BucketProps = {
  blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
  encryption: BucketEncryption.S3_MANAGED,
  enforceSSL: true,
};

export function dataBucket(scope: Construct, id: string, removalPolicy: RemovalPolicy, encryptionKey?: IKey): Bucket {
  return new Bucket(scope, id, {
    ...PRIVATE_BUCKET,
    ...(encryptionKey && { encryption: BucketEncryption.KMS, encryptionKey, bucketKeyEnabled: true }),
    // A function that is killed cannot abort its upload, and the parts would be billed for ever.
    lifecycleRules: [{ abortIncompleteMultipartUploadAfter: Duration.days(3) }],
    removalPolicy,
    autoDeleteObjects: removalPolicy === RemovalPolicy.DESTROY,
  });
}

/** Our own inbox needs no custom resource: the notification is a plain property of the bucket. */
export function notifyFromNewBucket(bucket: IBucket, queue: IQueue, routing: Routing): void {
  const { policyDependable } = queue.addToResourcePolicy(
    new PolicyStatement({
      principals: [new ServicePrincipal("s3.amazonaws.com")],
      actions: ["sqs:SendMessage"],
      resources: [queue.queueArn],
      // S3 checks this policy as the bucket is created, so naming the bucket here would make a cycle.
      conditions: { StringEquals: { "aws:SourceAccount": Stack.of(bucket).account } },
    }),
  );
  const resource = bucket.node.defaultChild as CfnBucket;
  if (policyDependable) resource.node.addDependency(policyDependable);

  const rules = Object.entries(filterOf(routing)).map(([name, value]) => ({ name, value }));
  const filter = rules.length > 0 ? { s3Key: { rules } } : undefined;
  resource.notificationConfiguration = {
    queueConfigurations: [{ event: EventType.OBJECT_CREATED, queue: queue.queueArn, filter }],
  };
  bucket.node.addValidation({
    validate: () =>
      bucket.node.tryFindChild("Notifications")
        ? ["another notification would replace BucketCipher's; create the bucket yourself and pass it as inboxBucket"]
        : [],
  });
}

export function notifyFromExistingBucket(scope: Construct, bucket: IBucket, queue: IQueue, routing: Routing): void {
  // From another stack, the bucket would depend on our queue while we depend on the bucket.
  const source =
    Stack.of(bucket) === Stack.of(scope) ? bucket : Bucket.fromBucketName(scope, "ImportedInbox", bucket.bucketName);
  const filter = filterOf(routing);
  const filters = Object.keys(filter).length > 0 ? [filter] : [];
  source.addEventNotification(EventType.OBJECT_CREATED, new SqsDestination(queue), ...filters);
}

/** S3 matches a filter against the key as it is written in the event. */
function filterOf({ prefix, suffix }: Routing): { prefix?: string; suffix?: string } {
  const encode = (text: string): string => (Token.isUnresolved(text) ? text : encodeKey(text));
  return { ...(prefix && { prefix: encode(prefix) }), ...(suffix && { suffix: encode(suffix) }) };
}
