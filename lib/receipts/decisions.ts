/** What a person has decided about an upload that was not delivered, or may not have been. */
import { PutObjectCommand, type S3Client } from "@aws-sdk/client-s3";
import * as v from "valibot";
import type { Address } from "../contract/routing.ts";
import { safeRefOf, sameUpload, type UploadRef } from "../provenance/upload-id.ts";
import { head } from "../transfer/head.ts";
import { type JsonKind, readJson } from "../transfer/json.ts";
import { addressIn } from "./intents.ts";
import { ADDRESS, maybeText, time, timeMs, wholeNumber } from "./schemas.ts";

export interface Decision {
  /**
   * `dismissed`: its failure was cleared by `dismiss`.
   * `cleared`: its failure was cleared by `retry`, because the upload was gone and had never been delivered.
   * `resending`, `resent`: `resend` has begun, or has made, a copy that takes its place.
   */
  readonly action: "dismissed" | "cleared" | "resending" | "resent";
  readonly time: string;
  /** The copy's name, if that is another. */
  readonly as?: string;
}

const A_DECISION: JsonKind<Decision & { readonly source: UploadRef }> = {
  name: "a decision",
  schema: v.object({
    format: v.literal(1),
    action: v.picklist(["dismissed", "cleared", "resending", "resent"]),
    time,
    as: maybeText,
    source: v.object({ ...ADDRESS, id: maybeText, version: maybeText, size: wholeNumber, modifiedMs: timeMs }),
  }),
  maxBytes: 16_384,
};

/** Decisions are stored under the intents, which every `deliverOnce` role may read already. */
const DECISIONS = "_intents/decisions";

/** Version 0.5 knows only of dismissals of "may have been delivered", each as an empty object here. */
const DISMISSED_DOUBTS = "_dismissed";

export class DecisionStore {
  readonly #s3: S3Client;
  readonly #folder: Address;
  readonly #signal: AbortSignal;

  constructor(s3: S3Client, folder: Address, signal: AbortSignal) {
    this.#s3 = s3;
    this.#folder = folder;
    this.#signal = signal;
  }

  async read(upload: UploadRef, { isInDoubt = false } = {}): Promise<Decision | undefined> {
    const found = await readJson(this.#s3, this.addressOf(upload), A_DECISION, this.#signal);
    if (found && sameUpload(found.value.source, upload) !== "no") {
      const { action, time, as } = found.value;
      return { action, time, as };
    }
    const marker = isInDoubt ? await head(this.#s3, this.addressOf(upload, DISMISSED_DOUBTS), this.#signal) : undefined;
    return marker && { action: "dismissed", time: new Date(marker.modifiedMs).toISOString() };
  }

  async write(upload: UploadRef, decision: Omit<Decision, "time">, { isInDoubt = false } = {}): Promise<void> {
    const stored = { format: 1, ...decision, time: new Date().toISOString(), source: safeRefOf(upload) };
    await this.#put(this.addressOf(upload), JSON.stringify(stored));
    if (isInDoubt) await this.#put(this.addressOf(upload, DISMISSED_DOUBTS), "");
  }

  /** Every place that can hold a decision about this upload. */
  addressesOf(upload: UploadRef): Address[] {
    return [this.addressOf(upload), this.addressOf(upload, DISMISSED_DOUBTS)];
  }

  addressOf({ bucket, key, version, size, modifiedMs }: UploadRef, kind = DECISIONS): Address {
    return addressIn(this.#folder, kind, [bucket, key, version, size, modifiedMs]);
  }

  async #put({ bucket: Bucket, key: Key }: Address, text: string): Promise<void> {
    await this.#s3.send(new PutObjectCommand({ Bucket, Key, Body: Buffer.from(text) }), { abortSignal: this.#signal });
  }
}
