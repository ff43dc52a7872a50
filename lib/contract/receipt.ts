import { createHash } from "node:crypto";
import type { Action } from "./environment.ts";

export const RECEIPT_PREFIX = "receipts/";

/** A name may be as long as S3 allows, so its hash stands for it. Stored receipts depend on this recipe. */
export function receiptFolderOf(uploadName: string): string {
  return createHash("sha256").update(uploadName.toLowerCase()).digest("hex").slice(0, 32);
}

/** One upload's outcome. This is a stored format. A field that is not known is left out. */
export interface Receipt {
  readonly format: 1;
  readonly result: `${Action}ed` | "failed";
  readonly time: string;
  readonly route?: string;
  readonly source: Uploader & {
    readonly bucket: string;
    readonly key: string;
    readonly versionId?: string;
    readonly size?: number;
    readonly time?: string;
    /** The time of the file that was uploaded, in seconds, if the uploader recorded it. */
    readonly mtime?: string;
  };
  readonly output?: {
    readonly bucket: string;
    readonly key: string;
    readonly versionId?: string;
    readonly size: number;
  };
  /** The output's cipher, or the upload's if the output is plaintext. */
  readonly cipher?: string;
  /** The fingerprint of the key whose signature was checked, or else of the one that signed the output. */
  readonly signer?: string;
  readonly recipients?: readonly string[];
  /** The SHA-256 of the OpenPGP file that was sent, or else of the one that was received. */
  readonly sha256?: string;
  readonly cause?: string;
  /** The failure is that nobody can tell whether the upload had an output. */
  readonly mayHaveBeenDelivered?: true;
  /** The id of the receipt whose output this one overwrote. */
  readonly replaces?: string;
  /** The output overwrote nothing. If this and `replaces` are both absent, that is unknown. */
  readonly nameWasFree?: true;
  /** `rekey` wrote this output, in place of an earlier one. */
  readonly rekeyed?: true;
}

export interface Uploader {
  readonly principal?: string;
  readonly ip?: string;
}
