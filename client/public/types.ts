import type { OpenedOutput, SecretKeyOptions } from "../reader/types.ts";

/** Text is taken as UTF-8. A stream is a `Readable`, a web stream, or any other async iterable. */
export type Body = string | Uint8Array | AsyncIterable<Uint8Array | string>;

export interface Abortable {
  readonly signal?: AbortSignal;
}

export interface Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
  readonly expiration?: Date;
}

export interface ConnectOptions extends Abortable {
  /** @default "BucketCipher" */
  readonly stack?: string;
  /** The construct's id, if the stack holds several. */
  readonly instance?: string;
  /** @default - from your usual AWS settings, as are the next three */
  readonly region?: string;
  readonly profile?: string;
  readonly credentials?: Credentials | (() => Promise<Credentials>);
  /** An endpoint URL for every service. */
  readonly endpoint?: string;
}

/** Each name is an upload's whole name, with its route's prefix. */
export interface Client {
  /** Resolves once the upload is in the inbox. */
  upload(name: string, body: Body, options?: UploadOptions): Promise<Upload>;
  /** The status of the name's newest upload. It throws if it could not check. */
  status(name: string, options?: Abortable): Promise<UploadStatus>;
  /** Finds the name's newest output and its key. */
  open(name: string, options?: SecretKeyOptions & Abortable): Promise<OpenedOutput>;
  /** The outputs whose names start with `prefix`. */
  list(prefix?: string, options?: Abortable): AsyncIterable<ListedFile>;
}

export interface UploadOptions extends Abortable {
  /** @default - the one that the name's extension stands for */
  readonly contentType?: string;
  readonly metadata?: Readonly<Record<string, string>>;
  /** A stream's length, which is then enforced. A stream of more than 156 GiB needs it. */
  readonly size?: number;
}

export interface Upload {
  readonly name: string;
  readonly size: number;
  /**
   * Waits for the output of this very upload. Rejects with the code `FAILED` or `IN_DOUBT`, and the cause. Without
   * receipts it cannot learn of a failure, and waits until `signal` fires.
   */
  wait(options?: Abortable): Promise<UploadStatus & { readonly state: "done" }>;
}

export interface UploadStatus {
  /** `in-doubt` means that it may have been delivered, and only its receiver can tell. */
  readonly state: "none" | "pending" | "done" | "failed" | "in-doubt";
  /** Why the upload failed, or may have been delivered. */
  readonly cause?: string;
  /** Where its output is, unless that has been collected or replaced. `size` is as it is stored. */
  readonly output?: { readonly bucket: string; readonly key: string; readonly size: number };
}

export interface ListedFile {
  /** The upload's name. */
  readonly name: string;
  /** The plaintext's size. For an upload that was re-encrypted, it is the output's size. */
  readonly size: number;
  /** When it was uploaded. */
  readonly time: Date;
}

export type EncryptOptions =
  /** XOR key text. XOR is obfuscation, and not encryption. */
  | { readonly key: string | Uint8Array; readonly recipients?: undefined }
  /** age public keys, or the contents of files of age or OpenPGP public keys. */
  | { readonly recipients: readonly (string | Uint8Array)[]; readonly key?: undefined };

export type ClientErrorCode =
  | "FAILED"
  | "IN_DOUBT"
  | "NOT_FOUND"
  | "NO_KEY"
  | "BAD_KEY"
  | "DAMAGED"
  | "UNSUPPORTED"
  | "INVALID_ARGUMENT"
  | "NO_STACK"
  | "NO_CREDENTIALS"
  | "ACCESS_DENIED"
  | "REQUEST_FAILED"
  | "ABORT_ERR";

/** What the client throws. An error of your own stream passes through as it is. */
export interface ClientError extends Error {
  readonly code: ClientErrorCode;
  /** The AWS service that failed, such as `S3`. */
  readonly service?: string;
}
