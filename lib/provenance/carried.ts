/** The upload's own headers and metadata, as its output carries them. */
import type { Metadata, StoredObject } from "../transfer/head.ts";
import { looksLikeDigest } from "./digests.ts";

/** Under their own names, fields such as rclone's checksum of the upload would be taken to describe the output. */
const USER_PREFIX = "bc-user-";
const TYPE = "bc-source-type";
const ENCODING = "bc-source-encoding";

const MAX_WITHHELD_NAMES = 6;
const MAX_WITHHELD_NAME_LENGTH = 32;

/** `resend` puts this metadata on its copy, under `uniqueNames`. Deliveries up to the time in it are not duplicates. */
export const RESENT = "bc-resent";

export type Field = [name: string, value: string];
type Fields = Readonly<Record<string, string | number | undefined>>;

export type OwnHeaders = Pick<StoredObject, "contentType" | "contentEncoding" | "metadata">;

export function carriedOf({ contentType, contentEncoding, metadata }: OwnHeaders): Metadata {
  const { [RESENT]: _ours, ...theirs } = metadata;
  return Object.fromEntries([
    ...present({ [TYPE]: contentType, [ENCODING]: contentEncoding }),
    ...Object.entries(theirs).map(([name, value]) => [USER_PREFIX + name, value]),
  ]);
}

/** A name can be a digest too, and the list must leave room for what is kept. */
export function listOfWithheld(names: readonly string[]): string | undefined {
  const canBeGiven = (name: string, index: number): boolean =>
    index < MAX_WITHHELD_NAMES && name.length <= MAX_WITHHELD_NAME_LENGTH && !looksLikeDigest(name, name);
  return [...new Set(names.map((name, index) => (canBeGiven(name, index) ? name : "?")))].join(",") || undefined;
}

export function ownNameOf(field: string): string {
  return { [TYPE]: "content-type", [ENCODING]: "content-encoding" }[field] ?? field.replace(USER_PREFIX, "");
}

export function ownHeadersOf(carried: Metadata): OwnHeaders {
  const own = Object.entries(carried).filter(([name]) => name.startsWith(USER_PREFIX));
  const metadata = Object.fromEntries(own.map(([name, value]) => [ownNameOf(name), value]));
  return { contentType: carried[TYPE], contentEncoding: carried[ENCODING], metadata };
}

/** A file's time in seconds, as `put` and rclone record it. The uploader sets it, so any other text is ignored. */
export function mtimeIn({ mtime = "" }: Metadata): string | undefined {
  return /^-?\d{1,11}(\.\d{1,9})?$/.test(mtime) ? mtime : undefined;
}

export function resentAfter({ metadata }: StoredObject): number | undefined {
  return Date.parse(metadata[RESENT] ?? "") || undefined;
}

export function isDigest([name, value]: Field): boolean {
  return looksLikeDigest(name.replace(USER_PREFIX, ""), value);
}

export function inAscii(metadata: Metadata): Metadata {
  return Object.fromEntries(present(metadata));
}

export function present(fields: Fields): Field[] {
  return Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : [[name, toAscii(`${value}`)]]));
}

/** Headers arrive one character to a byte. Anything but ASCII leaves as RFC 2047 words, as it does from S3. */
function toAscii(value: string): string {
  return /^[ -~]*$/.test(value) ? value : `=?UTF-8?B?${Buffer.from(value, "latin1").toString("base64")}?=`;
}
