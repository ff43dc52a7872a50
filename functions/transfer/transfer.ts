import type { PutObjectCommandInput, S3Client } from "@aws-sdk/client-s3";
import type { Direction } from "../cipher/cipher.ts";
import type { Address } from "../contract/routing.ts";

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
  readonly direction: Direction;
  readonly removeSource: boolean;
  readonly storage: Storage;
  /** Stamped on the output, so that we know our own write even when S3's answer to it is lost. */
  readonly writerId: string;
  /** Gets the key that makes source ids secret, if there is one. */
  hashKey(): Promise<Buffer | undefined>;
}
