import type { PutObjectCommandInput, S3Client } from "@aws-sdk/client-s3";
import type { Action } from "../contract/environment.ts";
import type { Receipt } from "../contract/receipt.ts";
import type { Address, Routing } from "../contract/routing.ts";
import type { StoredObject } from "./head.ts";

export interface Deadline {
  /** Ends the work early enough to leave time for cleaning up. */
  readonly work: AbortSignal;
  readonly cleanup: AbortSignal;
}

/** How S3 is asked to keep an output. */
export type Storage = Pick<PutObjectCommandInput, "StorageClass" | "ACL" | "ServerSideEncryption" | "SSEKMSKeyId">;

/** Where an object is written, and by when. */
export interface Destination {
  readonly s3: S3Client;
  readonly to: Address;
  readonly deadline: Deadline;
  warn(message: string): void;
}

/** The task of making one output match what the inbox holds under one name. */
export interface Transfer extends Destination {
  readonly from: Address;
  readonly action: Action;
  readonly routing: Routing;
  /** Whether another name in the inbox has this same output. */
  isSibling(key: string): boolean;
  readonly removeSource: boolean;
  readonly storage: Storage;
  readonly contentType: string;
  /** Stamped on the output, so that we know our own write even when S3's answer to it is lost. */
  readonly writerId: string;
  /** Gets the key that makes source ids secret, if there is one. */
  hashKey(): Promise<Buffer | undefined>;
  /** Absent if receipts are off. */
  readonly ledger?: Ledger;
}

export type Output = Pick<StoredObject, "metadata" | "size" | "version" | "modifiedMs">;

/** What is learnt only by reading a file from end to end. */
export type Findings = Pick<Receipt, "signer" | "sha256">;

/** The receipts for one name. Adding one that is there already does nothing. */
export interface Ledger {
  has(output: Output): Promise<boolean>;
  /** Give `source` only if the output came from it. */
  add(output: Output, source?: StoredObject, findings?: Findings): Promise<void>;
  addFailure(source: Address, cause: string): Promise<void>;
}
