import type { RemovalPolicy, Size } from "aws-cdk-lib";
import type { ISecurityGroup, IVpc, SubnetSelection } from "aws-cdk-lib/aws-ec2";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { RetentionDays } from "aws-cdk-lib/aws-logs";
import type { BucketProps, IBucket, StorageClass } from "aws-cdk-lib/aws-s3";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";
import type { ITopic } from "aws-cdk-lib/aws-sns";

export interface BucketCipherProps {
  /**
   * Public keys (`age1…`) to encrypt to with age. Nothing in the stack can then decrypt an output.
   * @default - XOR, which only hides data from a casual look
   */
  readonly ageRecipients?: readonly string[];

  /**
   * A symmetric KMS key to encrypt to with age, alone or beside `ageRecipients`. `"create"` makes one, which rotates
   * and is always retained.
   * @default - none
   */
  readonly ageKmsKey?: IKey | "create";

  /**
   * OpenPGP public keys to encrypt to. Each is the path of a key file, or a key in armor.
   * @default - OpenPGP is not used
   */
  readonly pgpRecipients?: readonly string[];

  /**
   * A secret that holds an OpenPGP private key, with which outputs are also signed.
   * @default - outputs are not signed
   */
  readonly pgpSigningKey?: ISecret;

  /**
   * Write OpenPGP outputs as text.
   * @default false
   */
  readonly pgpArmor?: boolean;

  /**
   * Accept ElGamal, DSA, short RSA keys and SHA-1 signatures.
   * @default false
   */
  readonly pgpAllowLegacy?: boolean;

  /**
   * Decrypt what arrives, with the OpenPGP private keys, age identities or XOR keys in this secret.
   * @default - arrivals are encrypted
   */
  readonly decryptWith?: ISecret;

  /**
   * Decrypt only what one of these OpenPGP public keys has signed. Each is the path of a key file, or a key in armor.
   * @default - signatures are not checked
   */
  readonly pgpSigners?: readonly string[];

  /**
   * A secret that holds XOR key text.
   * @default - a generated 256-bit key, which is always retained
   */
  readonly keySecret?: ISecret;

  /**
   * XOR secrets that earlier outputs were encrypted with. `grantRead` covers them too.
   * @default - none
   */
  readonly formerKeySecrets?: readonly ISecret[];

  /**
   * XOR only this many bytes at the start of each object, and leave the rest as it is.
   * @default - every byte
   */
  readonly xorLimitBytes?: number;

  /**
   * An existing bucket to take uploads from. It keeps its other notifications.
   * @default - a new private bucket
   */
  readonly inboxBucket?: IBucket;

  /**
   * An existing bucket to write to. Give it a lifecycle rule that aborts incomplete multipart uploads.
   * It may be the inbox, if `outputPrefix` lies outside `prefix`.
   * @default - a new private bucket
   */
  readonly outputBucket?: IBucket;

  /**
   * Props for the inbox that is made here. They are merged over its safe defaults, and add to its lifecycle rules.
   * @default - none
   */
  readonly inboxBucketProps?: BucketProps;

  /**
   * Props for the output bucket that is made here, merged in the same way.
   * @default - none
   */
  readonly outputBucketProps?: BucketProps;

  /**
   * The storage class in which outputs are written, such as `"GLACIER_IR"`.
   * @default - S3 Standard
   */
  readonly outputStorageClass?: StorageClass | string;

  /**
   * Hands each output to the bucket's owner. Another account's bucket needs this if it uses ACLs.
   * @default - no ACL is sent
   */
  readonly outputAcl?: "bucket-owner-full-control";

  /**
   * Name the server-side encryption on each write, for a bucket whose policy demands that. It is the output bucket's
   * KMS key if it has one, and otherwise `AES256`.
   * @default false
   */
  readonly outputEncryptionHeader?: boolean;

  /**
   * How the inbox's events reach `queue`: by an S3 notification, by an EventBridge rule, or as you arrange.
   * @default "notification"
   */
  readonly trigger?: "notification" | "eventbridge" | "none";

  /**
   * The KMS key of the inbox. A new bucket is encrypted with it; for an existing one, name its default key.
   * @default - the existing bucket's `encryptionKey`, or S3-managed keys
   */
  readonly inboxEncryptionKey?: IKey;

  /**
   * The KMS key of the output bucket. A new bucket is encrypted with it; for an existing one, name its default key.
   * @default - the existing bucket's `encryptionKey`, or S3-managed keys
   */
  readonly outputEncryptionKey?: IKey;

  /**
   * Take only the objects whose names start with this.
   * @default - every object
   */
  readonly prefix?: string;

  /**
   * Take only the objects whose names end with this.
   * @default - every object
   */
  readonly suffix?: string;

  /**
   * Added before the object's name: with `out/`, `a.txt` becomes `out/a.txt`.
   * @default - nothing
   */
  readonly outputPrefix?: string;

  /**
   * Added after the object's name: with `.age`, `a.txt` becomes `a.txt.age`.
   * @default - nothing
   */
  readonly outputSuffix?: string;

  /**
   * Leave `prefix` out of the output's name.
   * @default false
   */
  readonly stripPrefix?: boolean;

  /**
   * Leave `suffix` out of the output's name.
   * @default false
   */
  readonly stripSuffix?: boolean;

  /**
   * Delete each upload once its output is committed. In a versioned bucket this only adds a delete marker.
   * @default false
   */
  readonly removeSource?: boolean;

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
   * What becomes of the buckets and the log group made here when they leave the stack.
   * `DESTROY` deletes their objects too.
   * @default RemovalPolicy.RETAIN
   */
  readonly removalPolicy?: RemovalPolicy;
}
