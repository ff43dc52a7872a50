import type { RemovalPolicy, Size } from "aws-cdk-lib";
import type { ISecurityGroup, IVpc, SubnetSelection } from "aws-cdk-lib/aws-ec2";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { RetentionDays } from "aws-cdk-lib/aws-logs";
import type { BucketProps, IBucket } from "aws-cdk-lib/aws-s3";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import type { RouteProps } from "./route/props.ts";

export interface BucketCipherProps extends RouteProps {
  /**
   * Routes by name. Each says which uploads it takes, what is done to them, and where the results go.
   * Of a route's props, only those about the output bucket may then stand here too, as defaults.
   * @default - one route, which the other props describe
   */
  readonly routes?: Readonly<Record<string, RouteProps>>;

  /**
   * What becomes of an upload that no route takes.
   * @default - "fail" with `routes`, and "ignore" without
   */
  readonly unmatched?: "fail" | "ignore";

  /**
   * Write a receipt for each upload, to a bucket that is created here and always retained.
   * @default false
   */
  readonly receipts?: boolean;

  /**
   * Write a receipt for each upload, to this bucket.
   * @default - none, or the one that `receipts` makes
   */
  readonly receiptBucket?: IBucket;

  /**
   * The KMS key of the receipts' bucket. A new bucket is encrypted with it; for an existing one, name its default key.
   * @default - the existing bucket's `encryptionKey`, or S3-managed keys
   */
  readonly receiptEncryptionKey?: IKey;

  /**
   * A topic that is told of each receipt, at least once. The message is the receipt, with the attributes `id`,
   * `route`, `result` and `rekeyed`. It needs receipts.
   * @default - none
   */
  readonly resultTopic?: ITopic;

  /**
   * An existing bucket to take uploads from. It keeps its other notifications.
   * @default - a new private bucket
   */
  readonly inboxBucket?: IBucket;

  /**
   * Props for the inbox that is created here. They are merged over its safe defaults, and add to its lifecycle rules.
   * @default - none
   */
  readonly inboxBucketProps?: BucketProps;

  /**
   * How the inbox's events reach `queue`: by an S3 notification, by an EventBridge rule, or as you arrange.
   * `"eventbridge-rule"` makes only the rule, and leaves an existing inbox's notifications to their owner.
   * @default "notification"
   */
  readonly trigger?: "notification" | "eventbridge" | "eventbridge-rule" | "none";

  /**
   * The KMS key of the inbox. A new bucket is encrypted with it; for an existing one, name its default key.
   * @default - the existing bucket's `encryptionKey`, or S3-managed keys
   */
  readonly inboxEncryptionKey?: IKey;

  /**
   * Memory for each function, in MiB, from 512 to 10,240. It also sets their share of a CPU.
   * @default - 512, or 1769 with `pgpRecipients` or `decryptWith`
   */
  readonly memorySize?: number;

  /**
   * Run both functions in this VPC, which must be able to reach the AWS services that they call.
   * @default - no VPC
   */
  readonly vpc?: IVpc;

  /**
   * The subnets for both functions.
   * @default - the VPC's private subnets
   */
  readonly vpcSubnets?: SubnetSelection;

  /**
   * The security groups for both functions.
   * @default - a new one for each, which allows all outbound traffic
   */
  readonly securityGroups?: ISecurityGroup[];

  /**
   * The most batches of up to 10 objects that are handled at once, from 2 to 1,000.
   * @default 100
   */
  readonly maxConcurrency?: number;

  /**
   * Larger objects are spread over many workers. From 5 MiB to 10 GiB.
   * @default Size.gibibytes(1)
   */
  readonly fanOutAbove?: Size;

  /**
   * The most workers on one large object, from 1 to 10,000.
   * @default 200
   */
  readonly fanOutConcurrency?: number;

  /**
   * The most workers on all large objects together. Lambda sets so many aside, and further workers wait.
   * @default - no limit but the account's
   */
  readonly fanOutReservedConcurrency?: number;

  /**
   * Where the alarms are sent.
   * @default - they show in CloudWatch only
   */
  readonly alarmTopic?: ITopic;

  /**
   * How long the functions' logs are kept.
   * @default RetentionDays.ONE_MONTH
   */
  readonly logRetention?: RetentionDays;

  /**
   * What becomes of the buckets and the log group created here when they leave the stack.
   * `DESTROY` deletes their objects too.
   * @default RemovalPolicy.RETAIN
   */
  readonly removalPolicy?: RemovalPolicy;

  /**
   * Whether to make a CloudWatch dashboard, which is most of an idle stack's cost.
   * @default true
   */
  readonly dashboard?: boolean;
}
