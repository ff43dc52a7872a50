import type { Readable } from "node:stream";

export interface SecretKeyOptions {
  /**
   * The contents of key files: XOR key text, age identities or OpenPGP private keys.
   * @default - XOR keys come from Secrets Manager, and KMS opens what it wrapped
   */
  readonly keys?: readonly (string | Uint8Array)[];
  /** Unlocks any of `keys` that is locked. */
  readonly passphrase?: string;
}

export interface OpenOutputOptions extends SecretKeyOptions {
  readonly bucket: string;
  /** The output's name. */
  readonly key: string;
  /**
   * An earlier version of it, in a versioned bucket.
   * @default - the current one
   */
  readonly versionId?: string;
  /**
   * An `S3Client` from `@aws-sdk/client-s3`. Its region and credentials also serve for Secrets Manager and KMS.
   * @default - a client on your usual AWS settings
   */
  readonly s3?: { readonly send: unknown; readonly config: object };
}

/** Bytes of the plaintext, counted from 0. Both ends are included, as in `fs.createReadStream`. */
export interface ByteRange {
  readonly start: number;
  readonly end?: number;
}

export interface ReadOutputOptions extends OpenOutputOptions {
  /**
   * Only these bytes.
   * @default - all of it
   */
  readonly range?: ByteRange;
}

export interface OpenedOutput {
  /** The plaintext's size. It is unknown only for an OpenPGP output whose upload was itself encrypted. */
  readonly size?: number;
  /** A strong ETag for the plaintext, with its quotes. It changes whenever the output is written again. */
  readonly etag: string;
  /** When it was uploaded. */
  readonly lastModified: Date;
  /** Whether `read` takes a range. OpenPGP is read only from start to end. */
  readonly canReadRanges: boolean;
  /** This and the next two are the upload's own headers and metadata. */
  readonly contentType?: string;
  readonly contentEncoding?: string;
  readonly metadata: Readonly<Record<string, string>>;
  /**
   * The names of metadata that was left out because it looks like a digest. `?` stands for any that cannot be given.
   */
  readonly withheldMetadata: readonly string[];
  /** How many more fields were left out because they did not fit. */
  readonly droppedMetadata: number;
  /**
   * Can be called any number of times, and always reads the version that was opened. Destroying it ends its requests.
   */
  read(range?: ByteRange): Promise<Readable>;
}

/** The `code` of the reader's own errors. */
export type ReaderErrorCode = "NOT_FOUND" | "NO_KEY" | "BAD_KEY" | "DAMAGED" | "UNSUPPORTED";
