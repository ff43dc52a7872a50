/** What is stored with an output. */
import { isConfidential, type Label } from "../cipher/cipher.ts";
import { LastingError } from "../contract/errors.ts";
import { looksLikeDigest } from "./digests.ts";
import type { Metadata, StoredObject } from "./head.ts";

const FORMAT_VERSION = "1";
const MAX_METADATA_BYTES = 2048;

/** Stored outputs depend on these names. */
export const FIELD = {
  format: "bc-format",
  cipher: "bc-cipher",
  keyId: "bc-key-id",
  keySecret: "bc-key-secret",
  limit: "bc-limit",
  sourceId: "bc-source-upload",
  etag: "bc-source-etag",
  size: "bc-source-size",
  time: "bc-source-time",
  writerId: "bc-writer",
  contentType: "bc-source-type",
  contentEncoding: "bc-source-encoding",
  dropped: "bc-dropped",
} as const;

/** Under their own names, fields such as rclone's checksum of the source would be taken to describe the output. */
const USER_PREFIX = "bc-user-";

type Field = [name: string, value: string];

/** Our fields come first. The source's follow as far as they fit. */
export function outputMetadata(
  label: Label,
  source: StoredObject,
  ids: { readonly sourceId: string; readonly writerId: string },
  warn: (message: string) => void,
): Metadata {
  const ours = present({
    [FIELD.format]: FORMAT_VERSION,
    [FIELD.cipher]: label.cipher,
    [FIELD.keyId]: label.keyId,
    [FIELD.keySecret]: label.keySecret,
    [FIELD.limit]: label.limit,
    [FIELD.sourceId]: ids.sourceId,
    [FIELD.size]: source.size,
    [FIELD.writerId]: ids.writerId,
    // An ETag is often the MD5 of the content.
    ...(isConfidential(label)
      ? { [FIELD.time]: new Date(source.modifiedMs).toISOString() }
      : { [FIELD.etag]: source.etag.replaceAll('"', "") }),
  });
  const theirs = present({
    [FIELD.contentType]: source.contentType,
    [FIELD.contentEncoding]: source.contentEncoding,
    ...Object.fromEntries(Object.entries(source.metadata).map(([name, value]) => [USER_PREFIX + name, value])),
  }).filter((field) => !(isConfidential(label) && isCopiedDigest(field)));
  if (sizeOf([...ours, ...theirs]) <= MAX_METADATA_BYTES) return Object.fromEntries([...ours, ...theirs]);

  const kept = [...ours];
  const dropped: string[] = [];
  const room = MAX_METADATA_BYTES - sizeOf([[FIELD.dropped, String(theirs.length)]]);
  for (const field of theirs) {
    if (sizeOf([...kept, field]) <= room) kept.push(field);
    else dropped.push(field[0]);
  }
  warn(`dropped metadata that does not fit S3's 2 KB: ${dropped.join(", ")}`);
  return Object.fromEntries([...kept, [FIELD.dropped, String(dropped.length)]]);
}

/** Whether a field of an output was copied from the source, and looks like a digest. */
export function isCopiedDigest([name, value]: Field): boolean {
  const isCopied = name.startsWith(USER_PREFIX) || name === FIELD.contentType || name === FIELD.contentEncoding;
  return isCopied && looksLikeDigest(name.replace(USER_PREFIX, ""), value);
}

/** Returns nothing for an object that is not one of our outputs. */
export function readLabel(metadata: Metadata): Label | undefined {
  const format = metadata[FIELD.format];
  if (format === undefined) return undefined;
  if (format !== FORMAT_VERSION) throw new LastingError(`is in format ${format}; upgrade bucket-cipher to open it`);
  const { [FIELD.cipher]: cipher, [FIELD.keyId]: keyId, [FIELD.limit]: limit, [FIELD.keySecret]: keySecret } = metadata;
  if (!cipher || !keyId || (limit !== undefined && !/^[1-9]\d*$/.test(limit))) {
    throw new LastingError("its bucket-cipher metadata is damaged; delete the output and run `bucket-cipher backfill`");
  }
  return { cipher, keyId, keySecret, limit: limit === undefined ? undefined : Number(limit) };
}

function present(fields: Record<string, string | number | undefined>): Field[] {
  return Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : [[name, toAscii(`${value}`)]]));
}

/** Headers arrive one character to a byte. Anything but ASCII leaves as RFC 2047 words, as it does from S3. */
function toAscii(value: string): string {
  return /^[ -~]*$/.test(value) ? value : `=?UTF-8?B?${Buffer.from(value, "latin1").toString("base64")}?=`;
}

function sizeOf(fields: Field[]): number {
  return fields.reduce((total, [name, value]) => total + name.length + value.length, 0);
}
