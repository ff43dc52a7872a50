import type { Connection } from "../lib/aws/clients.ts";
import type { StackOutputs } from "../lib/contract/outputs.ts";

export const HOST = "127.0.0.1";
export const DEFAULT_PORT = 4566;
export const REGION = "us-east-1";
export const ACCOUNT = "000000000000";
export const CREDENTIALS = { accessKeyId: "local", secretAccessKey: "local" } as const;

export const INBOX = "inbox";
export const OUTPUT = "output";
export const WORK = "work";
export const RECEIPTS = "receipts";
export const RECEIPT_INDEX = "receipt-index";
export const PUBLIC_KEYS = "public-keys";
export const QUEUE = "events";
export const DEAD_LETTER_QUEUE = "dead-letters";
export const KEY_SECRET = `arn:aws:secretsmanager:${REGION}:${ACCOUNT}:secret:key`;
export const HASH_SECRET = `arn:aws:secretsmanager:${REGION}:${ACCOUNT}:secret:source-hash`;

/** What the stack's outputs would be, for a pipeline at this endpoint. */
export function localOutputs(endpoint: string): StackOutputs {
  return {
    InboxBucket: INBOX,
    OutputBucket: OUTPUT,
    QueueUrl: `${endpoint}/${ACCOUNT}/${QUEUE}`,
    DeadLetterQueueUrl: `${endpoint}/${ACCOUNT}/${DEAD_LETTER_QUEUE}`,
    StateMachineArn: `arn:aws:states:${REGION}:${ACCOUNT}:stateMachine:fan-out`,
    KeySecretArn: KEY_SECRET,
    SourceHashSecretArn: HASH_SECRET,
  };
}

export function localConnection(endpoint: string): Pick<Connection, "endpoint" | "credentials"> & { region: string } {
  return { endpoint, region: REGION, credentials: { ...CREDENTIALS } };
}

export function queueArn(name: string): string {
  return `arn:aws:sqs:${REGION}:${ACCOUNT}:${name}`;
}
