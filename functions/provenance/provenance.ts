/** What is stored with an output. */
import { isConfidential, type Label, PLAINTEXT } from "../cipher/cipher.ts";
import type { Action } from "../contract/environment.ts";
import { LastingError } from "../contract/errors.ts";
import { inboxKeysOf, type Routing, withoutSuffix } from "../contract/routing.ts";
import type { Metadata, StoredObject } from "../transfer/head.ts";
import { looksLikeDigest } from "./digests.ts";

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
  sourceCipher: "bc-source-cipher",
  sourceSuffix: "bc-source-suffix",
  receipt: "bc-receipt",
  contentType: "bc-source-type",
  contentEncoding: "bc-source-encoding",
  dropped: "bc-dropped",
} as const;

/** Under their own names, fields such as rclone's checksum of the source would be taken to describe the output. */
const USER_PREFIX = "bc-user-";

type Field = [name: string, value: string];
type Fields = Readonly<Record<string, string | number | undefined>>;

/** Where an output came from. */
export interface Origin {
  readonly sourceId: string;
  readonly writerId: string;
  readonly sourceCipher?: string;
  readonly sourceSuffix?: string;
  readonly receipt?: string;
}

export function outputMetadata(
  label: Label,
  source: StoredObject,
  origin: Origin,
  warn: (message: string) => void,
): Metadata {
  const isSecret = isConfidential(label);
  const ours = {
    [FIELD.sourceId]: origin.sourceId,
    [FIELD.size]: source.size,
    [FIELD.writerId]: origin.writerId,
    [FIELD.sourceCipher]: origin.sourceCipher,
    [FIELD.sourceSuffix]: origin.sourceSuffix,
    [FIELD.receipt]: origin.receipt,
    [FIELD.time]:
      isSecret || isKeyed(origin.sourceId) || origin.receipt ? new Date(source.modifiedMs).toISOString() : undefined,
    // An ETag is often the MD5 of the content.
    [FIELD.etag]: isSecret ? undefined : source.etag.replaceAll('"', ""),
  };
  // One of our own outputs that is encrypted again stands for the upload that it came from.
  const theirs =
    isSecret && origin.sourceCipher && FIELD.format in source.metadata
      ? Object.fromEntries(Object.entries(source.metadata).filter(([name]) => isCopied(name)))
      : {
          [FIELD.contentType]: source.contentType,
          [FIELD.contentEncoding]: source.contentEncoding,
          ...Object.fromEntries(Object.entries(source.metadata).map(([name, value]) => [USER_PREFIX + name, value])),
        };
  return assemble(label, ours, theirs, warn);
}

/** The metadata of an output that is being brought to other keys. `changes` replace fields, or take them out. */
export function rekeyedMetadata(
  label: Label,
  { metadata }: StoredObject,
  changes: Fields,
  warn: (message: string) => void,
): Metadata {
  const isOurs = (name: string): boolean => Object.values<string>(FIELD).includes(name) && !isCopied(name);
  const only = (isWanted: (name: string) => boolean): Fields =>
    Object.fromEntries(Object.entries(metadata).filter(([name]) => isWanted(name)));
  return assemble(
    label,
    { ...only(isOurs), ...changes },
    only((name) => !isOurs(name)),
    warn,
  );
}

/** Our fields come first. The source's follow as far as they fit. */
function assemble(label: Label, ourFields: Fields, theirFields: Fields, warn: (message: string) => void): Metadata {
  const ours = present({
    ...ourFields,
    [FIELD.format]: FORMAT_VERSION,
    [FIELD.cipher]: label.cipher,
    [FIELD.keyId]: label.keyId,
    [FIELD.keySecret]: label.keySecret,
    [FIELD.limit]: label.limit,
  });
  const theirs = present(theirFields).filter((field) => !(isConfidential(label) && isDigest(field)));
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

/** Whether an output's metadata can confirm a guess at its content. */
export function holdsDigest(metadata: Metadata): boolean {
  const sourceId = metadata[FIELD.sourceId];
  const hasUnkeyedId = sourceId !== undefined && !isKeyed(sourceId);
  return (
    FIELD.etag in metadata ||
    hasUnkeyedId ||
    Object.entries(metadata).some((field) => isCopied(field[0]) && isDigest(field))
  );
}

export function isKeyed(sourceId: string): boolean {
  return sourceId.includes(".");
}

/** What was done to the upload that an output came from. */
export function resultOf(metadata: Metadata): `${Action}ed` {
  if (metadata[FIELD.cipher] === PLAINTEXT.cipher) return "decrypted";
  return FIELD.sourceCipher in metadata ? "re-encrypted" : "encrypted";
}

export function involvesPgp(metadata: Metadata): boolean {
  return metadata[FIELD.cipher] === "pgp" || metadata[FIELD.sourceCipher] === "pgp";
}

/** An output from before receipts were turned on has no id of its own. */
export function receiptIdOf({
  metadata,
  modifiedMs,
  size,
}: Pick<StoredObject, "metadata" | "modifiedMs" | "size">): string {
  return metadata[FIELD.receipt] ?? `${modifiedMs}-${size}`;
}

/** The name that an output's source had. */
export function sourceKeyOf(routing: Routing, outputKey: string, metadata: Metadata): string | undefined {
  const [key] = inboxKeysOf(routing, outputKey);
  const suffix = metadata[FIELD.sourceSuffix];
  return key && suffix && routing.stripSuffix ? withoutSuffix(routing, key) + decodeURI(suffix) : key;
}

function isCopied(name: string): boolean {
  return name.startsWith(USER_PREFIX) || name === FIELD.contentType || name === FIELD.contentEncoding;
}

function isDigest([name, value]: Field): boolean {
  return looksLikeDigest(name.replace(USER_PREFIX, ""), value);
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

function present(fields: Fields): Field[] {
  return Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : [[name, toAscii(`${value}`)]]));
}

/** Headers arrive one character to a byte. Anything but ASCII leaves as RFC 2047 words, as it does from S3. */
function toAscii(value: string): string {
  return /^[ -~]*$/.test(value) ? value : `=?UTF-8?B?${Buffer.from(value, "latin1").toString("base64")}?=`;
}

function sizeOf(fields: Field[]): number {
  return fields.reduce((total, [name, value]) => total + name.length + value.length, 0);
}
