import type { Grant, IGrantable } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";

/** One route of a `BucketCipher`. Its grants reach no other route's uploads or outputs. */
export interface RouteAccess {
  readonly outputBucket: IBucket;
  /** Holds the XOR key text, if its outputs are encrypted with XOR. */
  readonly keySecret?: ISecret;
  /** The KMS key that opens its outputs, if there is one. */
  readonly ageKmsKey?: IKey;
  /** Lets a principal upload to this route, and not read from the inbox. */
  grantUpload(grantee: IGrantable): Grant;
  /** Lets a principal list and download this route's outputs, and use the XOR key or the KMS key that opens them. */
  grantRead(grantee: IGrantable): Grant;
  /** Gives a principal what `bucket-cipher/client` needs for this route. That includes the receipts of every route. */
  grantClient(grantee: IGrantable): Grant;
}
