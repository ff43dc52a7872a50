import type { CompleteMultipartUploadRequest, PutObjectCommandInput, S3Client } from "@aws-sdk/client-s3";
import type { Address } from "../contract/routing.ts";

/** The content type of ciphertext. */
export const OPAQUE = "application/octet-stream";

export interface Deadline {
  /** Fires early enough to leave time for cleaning up. */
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
  /**
   * The function reads the state again after any failure. Other writers use these hooks to track unconfirmed requests.
   */
  readonly hooks?: WriteHooks;
  warn(message: string): void;
}

export interface Committed {
  readonly ETag?: string;
  readonly VersionId?: string;
}

export interface WriteHooks {
  /** Wraps the final PUT or Complete. */
  commit(sent: Completion | Buffer, send: () => Promise<Committed>): Promise<Committed>;
  /**
   * A response to Create was lost, so a multipart upload may be open whose id we never got. `id` is that of a later
   * try.
   */
  onLostCreate(sinceMs: number, id?: string): Promise<void>;
}

/** S3 refuses the write unless the output is still the one that was seen. */
export type Condition = { readonly IfMatch: string } | { readonly IfNoneMatch: "*" };

/** All that it takes to complete a multipart upload. S3 refuses the parts unless they add up to `MpuObjectSize`. */
export interface Completion
  extends Pick<CompleteMultipartUploadRequest, "MultipartUpload" | "IfMatch" | "IfNoneMatch"> {
  readonly UploadId: string;
  readonly MpuObjectSize: number;
}

/** An object that has just been written. */
export interface Written {
  readonly size: number;
  readonly version?: string;
  /** Present if its multipart upload has been left open, for the caller to complete. */
  readonly pending?: Completion;
}
