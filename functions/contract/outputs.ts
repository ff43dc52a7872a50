/** The stack outputs by which the command finds a deployment. Each is prefixed with its construct's path. */
export interface Outputs {
  readonly InboxBucket: string;
  readonly OutputBucket: string;
  readonly QueueUrl: string;
  readonly DeadLetterQueueUrl: string;
  readonly StateMachineArn: string;
  readonly KeySecretArn?: string;
  readonly SourceHashSecretArn?: string;
  readonly AgeKmsKeyArn?: string;
  /** A `Routing`, in JSON. */
  readonly Routing?: string;
}

export const DEFAULT_STACK_NAME = "BucketCipher";
