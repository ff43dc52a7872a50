/** An output records which upload it came from, as an id. */
import { createHmac } from "node:crypto";
import { keyId } from "../cipher/cipher.ts";
import type { Uploader } from "../contract/receipt.ts";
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

/** Says who it was only if an event of that very upload is at hand. */
export type UploaderOf = (upload: Upload) => Uploader | undefined;

/** If an output's id was made with a key that we lack, size and time must do. */
export type Match = "surely" | "by size and time" | false;

/** Without a key, anyone who reads the id can test a guess at the content. */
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

export function isOutputOf(upload: Upload, output: Pick<Output, "key" | "provenance"> | undefined): Match {
  if (!output || (uploadNameOf(output) ?? upload.key) !== upload.key) return false;
  const { id, size, time = "" } = output.provenance.upload;
  if (id === upload.digest || id === upload.id) return "surely";
  if (!isKeyed(id) || haveSameHashKey(id, upload.id)) return false;
  return size === upload.size && Date.parse(time) === upload.modifiedMs && "by size and time";
}
