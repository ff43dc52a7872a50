import { createHash } from "node:crypto";
import { PutObjectCommand, type S3Client } from "@aws-sdk/client-s3";
import * as v from "valibot";
import { rethrowAsConflict } from "../contract/aws-errors.ts";
import { MiB } from "../contract/byte-count.ts";
import type { Address } from "../contract/routing.ts";
import { receiptIdOf } from "../provenance/provenance.ts";
import type { Upload } from "../provenance/upload-id.ts";
import type { Completion } from "../transfer/destination.ts";
import { type JsonKind, readJson } from "../transfer/json.ts";
import type { NewOutput } from "./contents.ts";
import type { UploadIdentity } from "./ids.ts";
import { UNSURE } from "./ids.ts";
import { ADDRESS, maybeFlag, maybeText, PROVENANCE, timeMs, wholeNumber } from "./schemas.ts";
import type { ReceiptStore } from "./store.ts";

/**
 * Names the multipart upload that a worker is about to complete. `functions/commit/deliver-once/protocol.ts` has the
 * rules.
 */
export interface Intent {
  readonly format: 1;
  readonly state: "open" | "delivered" | "unsure" | "withdrawn";
  readonly source: UploadIdentity;
  /** All that the receipt needs, since the output itself may have been collected by then. */
  readonly output: NewOutput;
  readonly completion: Completion;
  /**
   * Whether a Complete may have been sent that S3 has not clearly refused. It is stored before the Complete is sent.
   * Version 0.5 left it out, which counts as true.
   */
  readonly wasTried?: boolean;
  /**
   * Raised by each worker that takes the intent over, so that the ETag changes and an earlier worker cannot withdraw
   * it.
   */
  readonly takeovers?: number;
}

const AN_INTENT: JsonKind<Intent> = {
  name: "an intent",
  schema: v.object({
    format: v.literal(1),
    state: v.picklist(["open", "delivered", "unsure", "withdrawn"]),
    source: v.object({ ...ADDRESS, id: v.string(), version: maybeText, size: wholeNumber, modifiedMs: timeMs }),
    output: v.object({
      ...ADDRESS,
      size: wholeNumber,
      modifiedMs: timeMs,
      provenance: PROVENANCE,
      findings: v.object({ signer: maybeText, sha256: maybeText }),
    }),
    completion: v.object({ UploadId: v.string(), MpuObjectSize: wholeNumber }),
    wasTried: maybeFlag,
    takeovers: v.optional(wholeNumber),
  }),
  // Room for a list of 10,000 parts.
  maxBytes: 4 * MiB,
};

export interface StoredIntent extends Intent {
  readonly etag?: string;
}

export class IntentStore {
  readonly #s3: S3Client;
  readonly #folder: Address;
  readonly #signal: AbortSignal;

  constructor(s3: S3Client, folder: Address, signal: AbortSignal) {
    this.#s3 = s3;
    this.#folder = folder;
    this.#signal = signal;
  }

  addressOf({ bucket, key }: Address): Address {
    return addressIn(this.#folder, "_intents", [bucket, key]);
  }

  async read(upload: Address): Promise<StoredIntent | undefined> {
    const found = await readJson(this.#s3, this.addressOf(upload), AN_INTENT, this.#signal);
    return found && { ...found.value, etag: found.etag };
  }

  /** Stores an intent. `etag` is that of the one that it replaces. Throws a conflict if another worker was quicker. */
  async write({ etag, ...intent }: StoredIntent): Promise<StoredIntent> {
    const { bucket: Bucket, key: Key } = this.addressOf(intent.source);
    const condition = etag ? { IfMatch: etag } : { IfNoneMatch: "*" };
    const command = new PutObjectCommand({ Bucket, Key, Body: JSON.stringify(intent), ...condition });
    const { ETag } = await this.#s3.send(command, { abortSignal: this.#signal }).catch(rethrowAsConflict);
    return { ...intent, etag: ETag };
  }
}

/** Athena skips a folder that starts with `_`. Stored intents and decisions depend on this recipe. */
export function addressIn(folder: Address, kind: string, identity: readonly unknown[]): Address {
  const hash = createHash("sha256").update(JSON.stringify(identity)).digest("hex").slice(0, 32);
  return { bucket: folder.bucket, key: `${folder.key}${kind}/${hash}` };
}

/** Whether an intent still needs work. One that has a receipt does not, whatever its state. */
export async function isUnsettled(receipts: ReceiptStore, { state, source, output }: Intent): Promise<boolean> {
  if (state === "withdrawn") return false;
  const id = receiptIdOf(output);
  if (await receipts.has(source.key, id)) return false;
  return state !== "unsure" || !(await receipts.has(source.key, id + UNSURE));
}

/** An intent leaves out whatever could confirm a guess at the content, and the upload's own metadata. */
export function intentOf(upload: Upload, { pending: _, ...output }: NewOutput, completion: Completion): Intent {
  const { bucket, key, id, version, size, modifiedMs, mtime, uploader } = upload;
  const provenance = { ...output.provenance, upload: { ...output.provenance.upload, etag: undefined }, carried: {} };
  const source = { bucket, key, id, version, size, modifiedMs, mtime, uploader };
  return { format: 1, state: "open", source, output: { ...output, provenance }, completion };
}
