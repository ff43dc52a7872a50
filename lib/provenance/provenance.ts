/** What an output records about where it came from. Nothing else reads or writes our metadata. */
import { DamagedError, isConfidential, type Label, PLAINTEXT } from "../cipher/cipher.ts";
import type { Action } from "../contract/environment.ts";
import { PermanentError } from "../contract/errors.ts";
import { decodeKey, encodeKey } from "../contract/messages.ts";
import type { Metadata, StoredObject } from "../transfer/head.ts";
import { carriedOf, type Field, isDigest, listOfWithheld, ownNameOf, present } from "./carried.ts";
import { type Origin, uploadNameIn } from "./origin.ts";

const FORMAT_VERSION = "1";
const MAX_METADATA_BYTES = 2048;

/** Stored outputs depend on these names. */
const FIELD = {
  format: "bc-format",
  cipher: "bc-cipher",
  keyId: "bc-key-id",
  keySecret: "bc-key-secret",
  limit: "bc-limit",
  subkeys: "bc-subkeys",
  signer: "bc-signer",
  armor: "bc-armor",
  uploadId: "bc-source-upload",
  etag: "bc-source-etag",
  size: "bc-source-size",
  time: "bc-source-time",
  uploadCipher: "bc-source-cipher",
  suffix: "bc-source-suffix",
  route: "bc-route",
  inbox: "bc-inbox",
  folder: "bc-folder",
  names: "bc-names",
  writerId: "bc-writer",
  receiptId: "bc-receipt",
  replaces: "bc-replaces",
  dropped: "bc-dropped",
  withheld: "bc-withheld",
} as const;

/** What an output replaces if its name was free. */
export const NOTHING = "nothing";

/** The start of the id of every writer that is `rekey`. */
export const REKEY_WRITER = "rekey-";

export interface Provenance {
  readonly label: Label;
  readonly upload: {
    /** See `uploadIdOf`. */
    readonly id: string;
    readonly size: number;
    readonly time?: string;
    /** Never stored with a confidential output, since it is often the MD5 of the content. */
    readonly etag?: string;
    /** The cipher that the upload was decrypted from. */
    readonly cipher?: string;
    /** The one of the route's `suffixes` that was stripped from its name, percent-encoded. */
    readonly suffix?: string;
  };
  /** Versions before 0.4 did not record this. */
  readonly origin?: Origin;
  /** A writer recognizes its own output by this id, even when S3's response was lost. */
  readonly writerId?: string;
  /** Absent if receipts were off. */
  readonly receiptId?: string;
  /**
   * The receipt id of the output that it overwrote, or `NOTHING`. Absent if receipts were off, or that is not known.
   */
  readonly replaces?: string;
  /** The upload's own headers and metadata. */
  readonly carried: Metadata;
  /** How many of the upload's metadata fields did not fit. */
  readonly dropped?: number;
  /** The names of fields that were left out because they look like digests. `?` stands for any that cannot be given. */
  readonly withheld?: readonly string[];
}

/** One of our outputs. */
export interface Output extends StoredObject {
  readonly provenance: Provenance;
}

class DamagedMetadataError extends DamagedError {}

/** Returns undefined for an object that is not one of our outputs. */
export function asOutput(object: StoredObject | undefined): Output | undefined {
  const label = object && readLabel(object.metadata);
  if (!label) return undefined;
  const read = (name: keyof typeof FIELD): string | undefined => object.metadata[FIELD[name]];
  const [route, inbox, folder] = [read("route"), read("inbox"), read("folder")];
  const ours = Object.values<string>(FIELD);
  const provenance: Provenance = {
    label,
    upload: {
      id: read("uploadId") ?? "",
      size: Number(read("size")),
      time: read("time"),
      etag: read("etag"),
      cipher: read("uploadCipher"),
      suffix: read("suffix"),
    },
    origin: inbox ? { route: route && decodeKey(route), inbox, folder, names: read("names") } : undefined,
    writerId: read("writerId"),
    receiptId: read("receiptId"),
    replaces: read("replaces"),
    carried: Object.fromEntries(Object.entries(object.metadata).filter(([name]) => !ours.includes(name))),
    dropped: Number(read("dropped")) || undefined,
    withheld: read("withheld")?.split(","),
  };
  return { ...object, provenance };
}

/** An output whose metadata is damaged matches no upload, and so is written again. */
export function unlessDamaged(found: StoredObject | undefined): Output | undefined {
  try {
    return asOutput(found);
  } catch (error) {
    if (!(error instanceof DamagedMetadataError)) throw error;
    return undefined;
  }
}

export function readLabel(metadata: Metadata): Label | undefined {
  const format = metadata[FIELD.format];
  if (format === undefined) return undefined;
  if (format !== FORMAT_VERSION) throw new PermanentError(`is in format ${format}; upgrade bucket-cipher to open it`);
  const { [FIELD.cipher]: cipher, [FIELD.keyId]: keyId, [FIELD.limit]: limit, [FIELD.subkeys]: subkeys } = metadata;
  if (!cipher || !keyId || (limit !== undefined && !/^[1-9]\d*$/.test(limit))) {
    throw new DamagedMetadataError("its bucket-cipher metadata is damaged, so it cannot be opened");
  }
  const pgp = subkeys ? { subkeys, signer: metadata[FIELD.signer], isArmored: FIELD.armor in metadata } : undefined;
  return { cipher, keyId, keySecret: metadata[FIELD.keySecret], limit: limit ? Number(limit) : undefined, pgp };
}

/** Our fields come first. The upload's follow as far as they fit. */
export function metadataOf(provenance: Provenance, warn: (message: string) => void): Metadata {
  const { label, upload, origin, carried, dropped: droppedBefore = 0 } = provenance;
  const isSecret = isConfidential(label);
  const digests = isSecret ? present(carried).filter(isDigest) : [];
  const ours = present({
    [FIELD.format]: FORMAT_VERSION,
    [FIELD.cipher]: label.cipher,
    [FIELD.keyId]: label.keyId,
    [FIELD.keySecret]: label.keySecret,
    [FIELD.limit]: label.limit,
    [FIELD.subkeys]: label.pgp?.subkeys,
    [FIELD.signer]: label.pgp?.signer,
    [FIELD.armor]: label.pgp?.isArmored ? "true" : undefined,
    [FIELD.uploadId]: upload.id,
    [FIELD.size]: upload.size,
    [FIELD.time]: upload.time,
    [FIELD.etag]: isSecret ? undefined : upload.etag,
    [FIELD.uploadCipher]: upload.cipher,
    [FIELD.suffix]: upload.suffix,
    [FIELD.route]: origin?.route && encodeKey(origin.route),
    [FIELD.inbox]: origin?.inbox,
    [FIELD.folder]: origin?.folder,
    [FIELD.names]: origin?.names,
    [FIELD.writerId]: provenance.writerId,
    [FIELD.receiptId]: provenance.receiptId,
    [FIELD.replaces]: provenance.replaces,
    [FIELD.withheld]: listOfWithheld([...(provenance.withheld ?? []), ...digests.map(([name]) => ownNameOf(name))]),
  });
  const theirs = present(carried).filter(([name]) => !digests.some(([digest]) => digest === name));
  const count = (dropped: number): Field[] => present({ [FIELD.dropped]: droppedBefore + dropped || undefined });
  const all = [...ours, ...theirs, ...count(0)];
  if (sizeOf(all) <= MAX_METADATA_BYTES) return Object.fromEntries(all);

  const kept = [...ours];
  const dropped: string[] = [];
  for (const field of theirs) {
    if (sizeOf([...kept, field, ...count(theirs.length)]) <= MAX_METADATA_BYTES) kept.push(field);
    else dropped.push(field[0]);
  }
  warn(`dropped metadata that does not fit S3's 2 KB: ${dropped.join(", ")}`);
  return Object.fromEntries([...kept, ...count(dropped.length)]);
}

/** What an output keeps of its upload. One of our own outputs, if it is encrypted again, passes on what it has kept. */
export function carriedFrom(upload: StoredObject, isReEncrypted: boolean): Pick<Provenance, "carried" | "withheld"> {
  const earlier = isReEncrypted ? asOutput(upload)?.provenance : undefined;
  return earlier ? { carried: earlier.carried, withheld: earlier.withheld } : { carried: carriedOf(upload) };
}

export function isRekeyed({ writerId }: Provenance): boolean {
  return writerId?.startsWith(REKEY_WRITER) ?? false;
}

/** The name that an output's upload had, if the output records it. */
export function uploadNameOf({ key, provenance: { origin } }: Pick<Output, "key" | "provenance">): string | undefined {
  return origin && uploadNameIn(origin, key);
}

/** What was done to the upload. */
export function resultOf({ label, upload }: Provenance): `${Action}ed` {
  if (label.cipher === PLAINTEXT.cipher) return "decrypted";
  return upload.cipher ? "re-encrypted" : "encrypted";
}

/** An output from before receipts were turned on has no id of its own. */
export function receiptIdOf({
  provenance,
  modifiedMs,
  size,
}: Pick<Output, "provenance" | "modifiedMs" | "size">): string {
  return provenance.receiptId ?? `${modifiedMs}-${size}`;
}

/** Whether an output's metadata can confirm a guess at its content. */
export function holdsDigest({ upload, carried }: Provenance): boolean {
  return (
    upload.etag !== undefined || (upload.id !== "" && !isKeyed(upload.id)) || Object.entries(carried).some(isDigest)
  );
}

export function isKeyed(uploadId: string): boolean {
  return uploadId.includes(".");
}

function sizeOf(fields: Field[]): number {
  return fields.reduce((total, [name, value]) => total + name.length + value.length, 0);
}
