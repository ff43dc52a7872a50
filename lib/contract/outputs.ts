import type { Environment } from "./environment.ts";

/** The stack outputs by which the command finds a deployment. Each is prefixed with its construct's path. */
export interface StackOutputs {
  readonly InboxBucket: string;
  readonly OutputBucket: string;
  readonly ReceiptBucket?: string;
  readonly ReceiptIndexBucket?: string;
  readonly QueueUrl: string;
  readonly DeadLetterQueueUrl: string;
  readonly StateMachineArn: string;
  readonly ResultTopicArn?: string;
  /** A `Wiring`, in JSON. */
  readonly Wiring?: string;
  readonly SourceHashSecretArn?: string;
  /** These three describe a pipeline's only route. */
  readonly KeySecretArn?: string;
  readonly AgeKmsKeyArn?: string;
  /** A `Routing`, in JSON. */
  readonly Routing?: string;
}

export const SHARED_BUCKETS = ["inboxBucket", "outputBucket", "receiptBucket"] as const;
export type SharedBucket = (typeof SHARED_BUCKETS)[number];

export interface Wiring {
  readonly trigger?: string;
  /** The function behind the queue, and then the fan-out's. */
  readonly functions: readonly string[];
  /** Whether the functions were granted a KMS key for the inbox. */
  readonly hasInboxKey?: boolean;
  /**
   * Which of the shared buckets the user supplied. Absent up to version 0.5, whose routes also lack `keepVersionsDays`.
   */
  readonly existing?: readonly SharedBucket[];
}

/** A stack output whose name contains this holds a `RouteDescription`, in JSON. */
export const ROUTE_OUTPUT = "RouteFor";

export interface RouteDescription {
  /** Absent for the single route of a pipeline without `routes`. */
  readonly name?: string;
  /** As the functions have them, except that a file of recipients is given by its address in S3. */
  readonly variables: Environment;
  readonly publicKeys?: readonly PublicKeySummary[];
  readonly keepVersionsDays?: number;
}

export interface PublicKeySummary {
  readonly role: "recipient" | "signer";
  readonly fingerprint: string;
  /** The date on which the key expires. */
  readonly expires?: string;
}

export const DEFAULT_STACK_NAME = "BucketCipher";

/** What the local pipeline publishes in place of the name of a secret that holds a private key. */
export const WITHHELD = "withheld";
