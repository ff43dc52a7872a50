/** Writes the receipts for one name, saying only what is known. */
import { createHash } from "node:crypto";
import type { S3Client } from "@aws-sdk/client-s3";
import { isSameKey, PLAINTEXT, type Target } from "../cipher/cipher.ts";
import { isLasting } from "../contract/aws-errors.ts";
import type { Hint } from "../contract/messages.ts";
import type { Receipt, Uploader } from "../contract/receipt.ts";
import type { Address } from "../contract/routing.ts";
import { FIELD, readLabel, receiptIdOf, resultOf } from "../provenance/provenance.ts";
import { sourceIdOf } from "../provenance/upload-id.ts";
import { ReceiptStore } from "../receipts/store.ts";
import type { Ledger, Output } from "../transfer/destination.ts";
import { head, type StoredObject } from "../transfer/head.ts";

export interface Bookkeeping {
  readonly s3: S3Client;
  readonly receiptBucket: string;
  readonly signal: AbortSignal;
  readonly route?: string;
  hashKey(): Promise<Buffer | undefined>;
  uploaderOf(source: StoredObject): Uploader | undefined;
}

export interface Outputs {
  readonly to: Address;
  sourceOf(output: Output): Address;
  target(): Promise<Target>;
}

export function createLedger(books: Bookkeeping, { to, sourceOf, target }: Outputs): Ledger {
  const store = new ReceiptStore(books.s3, books.receiptBucket, books.signal);
  const known = new Map<string, boolean>();
  return {
    async has(output) {
      const id = receiptIdOf(output);
      if (!known.get(id)) known.set(id, await store.has(sourceOf(output).key, id));
      return known.get(id) === true;
    },
    async add(output, source, findings) {
      const id = receiptIdOf(output);
      const { metadata, size, version: versionId } = output;
      const label = readLabel(metadata);
      if (known.get(id) || !label) return;
      // The keys may have changed since the output was written.
      const current = await target().catch(() => undefined);
      const recorded = { ...sourceOf(output), size: Number(metadata[FIELD.size]), time: metadata[FIELD.time] };
      await store.add(id, {
        format: 1,
        result: resultOf(metadata),
        time: new Date(output.modifiedMs).toISOString(),
        route: books.route,
        source: source ? describe(source, books) : recorded,
        output: { ...to, versionId, size },
        cipher: label.cipher === PLAINTEXT.cipher ? metadata[FIELD.sourceCipher] : label.cipher,
        recipients: current && isSameKey(current.label, label) ? current.recipients : undefined,
        ...findings,
      });
      known.set(id, true);
    },
    addFailure: (source, cause) => addFailure(books, source, cause),
  };
}

/** An upload gets one such receipt, however often it is tried. */
export async function addFailure(books: Bookkeeping, { bucket, key }: Address, cause: string): Promise<void> {
  // Whatever made it fail may keep us from looking at it, or from getting the key.
  const unlessLasting = (error: unknown): undefined => {
    if (!isLasting(error)) throw error;
  };
  const source = await head(books.s3, { bucket, key }, books.signal).catch(unlessLasting);
  const hashKey = await books.hashKey().catch(unlessLasting);
  // Without a key, the upload's digest would confirm a guess at its content.
  const identity = source
    ? [bucket, key, source.version, hashKey ? sourceIdOf(source, hashKey) : [source.size, source.modifiedMs]]
    : [bucket, key, cause];
  const id = `failed-${createHash("sha256").update(JSON.stringify(identity)).digest("hex").slice(0, 24)}`;
  await new ReceiptStore(books.s3, books.receiptBucket, books.signal).add(id, {
    format: 1,
    result: "failed",
    time: new Date().toISOString(),
    route: books.route,
    source: source ? describe(source, books) : { bucket, key },
    cause,
  });
}

/** Who uploaded an object, if one of these events is of that very upload. */
export function uploaderIn(events: readonly Hint[], source: StoredObject): Uploader | undefined {
  const isOfSource = ({ key, upload = {} }: Hint): boolean => {
    if (key !== source.key) return false;
    if (upload.version && source.version) return upload.version === source.version;
    // The same bytes may have been uploaded before, by someone else.
    return (
      upload.etag?.replaceAll('"', "") === source.etag.replaceAll('"', "") &&
      Date.parse(upload.time ?? "") >= source.modifiedMs
    );
  };
  const uploaders = events.filter(isOfSource).map(({ upload }) => ({ principal: upload?.principal, ip: upload?.ip }));
  return new Set(uploaders.map((each) => JSON.stringify(each))).size === 1 ? uploaders[0] : undefined;
}

function describe(source: StoredObject, { uploaderOf }: Bookkeeping): Receipt["source"] {
  const { bucket, key, version: versionId, size, modifiedMs } = source;
  return { bucket, key, versionId, size, time: new Date(modifiedMs).toISOString(), ...uploaderOf(source) };
}
