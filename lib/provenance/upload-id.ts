/** An output records which upload it came from, as an id. */
import { createHmac } from "node:crypto";
import { keyId } from "../cipher/cipher.ts";
import type { Receipt, Uploader } from "../contract/receipt.ts";
import type { Address } from "../contract/routing.ts";
import type { StoredObject } from "../transfer/head.ts";
import { mtimeIn } from "./carried.ts";
import { isKeyed, type Output, uploadNameOf } from "./provenance.ts";

/** An object in the inbox. */
export interface Upload extends StoredObject {
  readonly id: string;
  readonly uploader?: Uploader;
  /** The time of the file that was uploaded, as its metadata gives it. */
  readonly mtime?: string;
}

/** Returns the uploader, but only if an event of that very upload names one. */
export type UploaderOf = (upload: Upload) => Uploader | undefined;

/** One version of a name, as far as some record knows it. Monday's `pay.csv` and Tuesday's are different uploads. */
export interface UploadRef {
  readonly bucket: string;
  readonly key: string;
  readonly size: number;
  readonly modifiedMs: number;
  /** See `uploadIdOf`. */
  readonly id?: string;
  readonly digest?: string;
  readonly version?: string;
}

/**
 * An upload's id, as an HMAC if there is a hash key. Without one, anyone who reads it can test a guess at the content.
 */
export function uploadIdOf({ key, digest }: Pick<StoredObject, "key" | "digest">, hashKey: Buffer | undefined): string {
  if (!hashKey) return digest;
  // The name goes in too, or an uploader could compare the ids of their own guesses.
  return `${keyId(hashKey)}.${createHmac("sha256", hashKey).update(`${digest}${key}`).digest("hex").slice(0, 32)}`;
}

export function identify(found: StoredObject, hashKey: Buffer | undefined, uploaderOf?: UploaderOf): Upload {
  const upload = { ...found, id: uploadIdOf(found, hashKey), mtime: mtimeIn(found.metadata) };
  return { ...upload, uploader: uploaderOf?.(upload) };
}

export function haveSameHashKey(id: string, other: string): boolean {
  return isKeyed(id) && id.split(".")[0] === other.split(".")[0];
}

/** `unknown` means that name, size and second are equal, and that no id or version settles it. */
export function sameUpload(a: UploadRef, b: UploadRef): "yes" | "no" | "unknown" {
  if (a.bucket !== b.bucket || a.key !== b.key) return "no";
  for (const ours of idsOf(a)) {
    // Ids can be compared if both were made with the same hash key, or with none.
    const theirs = idsOf(b).find((id) => haveSameHashKey(ours, id) || (!isKeyed(ours) && !isKeyed(id)));
    if (theirs) return ours === theirs ? "yes" : "no";
  }
  if (a.version && b.version) return a.version === b.version ? "yes" : "no";
  return a.size === b.size && a.modifiedMs === b.modifiedMs ? "unknown" : "no";
}

function idsOf({ id, digest }: UploadRef): string[] {
  return [id, digest].filter((each): each is string => Boolean(each));
}

/** The upload that an output records. An older output does not give its name, and `likely` is then taken for it. */
export function uploadOf(output: Pick<Output, "key" | "provenance">, likely: Address): UploadRef {
  const { id, size, time = "" } = output.provenance.upload;
  return { bucket: likely.bucket, key: uploadNameOf(output) ?? likely.key, id, size, modifiedMs: Date.parse(time) };
}

export function isOutputOf(upload: UploadRef, output: Pick<Output, "key" | "provenance"> | undefined): boolean {
  return output !== undefined && sameUpload(upload, uploadOf(output, upload)) !== "no";
}

/** The upload that a receipt names. One with no size or time matches no other. */
export function uploadIn({ source }: Receipt): UploadRef {
  const { bucket, key, versionId: version, size = Number.NaN, time = "" } = source;
  return { bucket, key, version, size, modifiedMs: Date.parse(time) };
}

/** What may be stored or sent of an upload. An id that is not keyed would confirm a guess at the content. */
export function safeRefOf({ bucket, key, size, modifiedMs, id, version }: UploadRef): UploadRef {
  return { bucket, key, size, modifiedMs, version, id: id && isKeyed(id) ? id : undefined };
}
