import type { Duration } from "aws-cdk-lib";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { BucketProps, IBucket, StorageClass } from "aws-cdk-lib/aws-s3";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";

export interface RouteProps extends CipherProps, NameProps, OutputProps {
  /**
   * Delete each upload once its output is committed. In a versioned bucket this only adds a delete marker.
   * @default false
   */
  readonly removeSource?: boolean;

  /**
   * Never give an upload a second output, even after the first has been collected and deleted. It needs receipts.
   * @default false
   */
  readonly deliverOnce?: boolean;

  /**
   * Fail an upload whose name has been delivered before, as when a job runs twice. It needs `deliverOnce`.
   * @default false
   */
  readonly uniqueNames?: boolean;

  /**
   * Keep replaced outputs and removed sources for this long, as old versions. It makes the buckets created here
   * versioned.
   * @default - they are gone at once
   */
  readonly keepVersions?: Duration;

  /**
   * Raise an alarm when no good file has come for this long, up to 7 days.
   * @default - no such alarm
   */
  readonly expectEvery?: Duration;
}

/** What is done to an upload. */
export interface CipherProps {
  /**
   * Public keys (`age1…`) to encrypt to with age. Nothing in the stack can then decrypt an output.
   * @default - XOR, which is obfuscation, and not encryption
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
   * Together with recipients, it is encrypted again in the same step.
   * @default - arrivals are encrypted
   */
  readonly decryptWith?: ISecret;

  /**
   * Decrypt only what one of these OpenPGP public keys has signed. Each is the path of a key file, or a key in armor.
   * @default - signatures are not checked
   */
  readonly pgpSigners?: readonly string[];

  /**
   * `"lf"` gives a message that was sent in text mode Unix line ends, as gpg does. Other messages are never changed.
   * @default "keep"
   */
  readonly pgpLineEnds?: "keep" | "lf";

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
}

/** Which uploads are taken, and what their outputs are called. */
export interface NameProps {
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
   * Take only the objects whose names end with one of these, in any letter case.
   * @default - every object
   */
  readonly suffixes?: readonly string[];

  /**
   * Skip names that end with one of these, such as `.filepart`, without an error.
   * @default - none
   */
  readonly ignoreSuffixes?: readonly string[];

  /**
   * Skip a name if any of its parts between slashes, after `prefix`, matches one of these. `*` is the only
   * wildcard: `[".*", "_temporary"]`.
   * @default - none
   */
  readonly ignoreNames?: readonly string[];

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
   * Leave `suffix`, or the one of `suffixes` that matched, out of the output's name.
   * @default false
   */
  readonly stripSuffix?: boolean;
}

/** Where outputs are written, and how. */
export interface OutputProps {
  /**
   * An existing bucket to write to. Give it a lifecycle rule that aborts incomplete multipart uploads.
   * It may be the inbox, if `outputPrefix` lies outside `prefix`.
   * @default - a new private bucket
   */
  readonly outputBucket?: IBucket;

  /**
   * Props for the output bucket that is created here, merged in the same way.
   * @default - none
   */
  readonly outputBucketProps?: BucketProps;

  /**
   * The KMS key of the output bucket. A new bucket is encrypted with it; for an existing one, name its default key.
   * @default - the existing bucket's `encryptionKey`, or S3-managed keys
   */
  readonly outputEncryptionKey?: IKey;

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
}
