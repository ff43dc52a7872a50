import { createHash } from "node:crypto";
import {
  GetObjectCommand,
  HeadObjectCommand,
  type HeadObjectOutput,
  type S3Client,
  type S3ServiceException,
} from "@aws-sdk/client-s3";
import { httpStatus } from "../contract/aws-errors.ts";
import type { Address } from "../contract/routing.ts";

export type Metadata = Record<string, string>;

/** One upload of an object. Reading it fails with a conflict once other bytes are at its address. */
export interface Pinned extends Address {
  readonly etag: string;
  readonly size: number;
  /** Identifies this upload. It can confirm a guess at the content, so it is never logged. */
  readonly digest: string;
  /** The version from which these bytes can still be read after an overwrite, if that is wanted. */
  readonly keptVersion?: string;
  /** The object's bytes, if they were fetched with its headers. */
  readonly content?: Buffer;
}

export interface StoredObject extends Pinned {
  readonly modifiedMs: number;
  /** The object's version. Reads name one only if `versionId` does, since that takes another permission. */
  readonly version?: string;
  readonly contentType?: string;
  readonly contentEncoding?: string;
  readonly metadata: Metadata;
  /** The CRC32 in base64. Present only when requested, and only if it covers the whole object. */
  readonly crc32?: string;
  /** S3 was asked for `crc32`, so its absence means that the object has none. */
  readonly isChecksumKnown?: boolean;
  /** The archive that it must be restored from before it can be read. */
  readonly archive?: string;
}

export async function head(
  s3: S3Client,
  address: Address,
  abortSignal: AbortSignal,
  { withChecksum = false } = {},
): Promise<StoredObject | undefined> {
  const ChecksumMode = withChecksum ? "ENABLED" : undefined;
  const command = new HeadObjectCommand({
    Bucket: address.bucket,
    Key: address.key,
    VersionId: address.versionId,
    ChecksumMode,
  });
  const found = await s3.send(command, { abortSignal }).catch(async (error) => {
    if (httpStatus(error) === 400) await askWhy(s3, address, abortSignal);
    if (httpStatus(error) !== 404) throw error;
  });
  return found ? { ...describeObject(address, found), isChecksumKnown: withChecksum } : undefined;
}

/** Whether a versioned bucket says that the name has been deleted, and not just that it cannot find it. */
export function hasDeleteMarker(s3: S3Client, { bucket, key }: Address, abortSignal: AbortSignal): Promise<boolean> {
  return s3.send(new HeadObjectCommand({ Bucket: bucket, Key: key }), { abortSignal }).then(
    () => false,
    (error: S3ServiceException) => {
      if (httpStatus(error) !== 404) throw error;
      return error.$response?.headers["x-amz-delete-marker"] === "true";
    },
  );
}

/** Repeats a failed HEAD as a GET, whose error body tells expired credentials from an object under SSE-C. */
async function askWhy(s3: S3Client, { bucket, key, versionId }: Address, abortSignal: AbortSignal): Promise<void> {
  const command = new GetObjectCommand({ Bucket: bucket, Key: key, VersionId: versionId, Range: "bytes=0-0" });
  await s3.send(command, { abortSignal }).then(
    ({ Body }) => Body?.transformToByteArray(),
    (error) => {
      if (httpStatus(error) === 400) throw error;
    },
  );
}

export function describeObject({ bucket, key, versionId }: Address, headers: HeadObjectOutput): StoredObject {
  const { ETag: etag, ContentLength: size, ContentType: contentType, ContentEncoding: contentEncoding } = headers;
  if (etag === undefined || size === undefined) throw new Error(`S3 gave no ETag or size for ${key}`);
  const metadata = headers.Metadata ?? {};
  const modifiedMs = headers.LastModified?.getTime() ?? 0;

  // The ETag alone would miss an upload that changes only the metadata. Stored outputs depend on this recipe.
  const fields = Object.entries(metadata).sort(([a], [b]) => (a < b ? -1 : 1));
  const identity = JSON.stringify([etag, size, modifiedMs, contentType, contentEncoding, fields]);
  const digest = createHash("sha256").update(identity).digest("hex").slice(0, 32);

  const crc32 = headers.ChecksumCRC32?.includes("-") ? undefined : headers.ChecksumCRC32;
  const archive = archiveOf(headers);
  const described = { etag, size, digest, modifiedMs, contentType, contentEncoding, metadata, crc32, archive };
  return { bucket, key, versionId, version: versionIn(headers), ...described };
}

/** S3 says "null" for an object from before its bucket was versioned. */
export function versionIn({ VersionId }: { readonly VersionId?: string }): string | undefined {
  return VersionId === "null" ? undefined : VersionId;
}

function archiveOf({ StorageClass, ArchiveStatus, Restore }: HeadObjectOutput): string | undefined {
  const isArchived = ArchiveStatus || StorageClass === "GLACIER" || StorageClass === "DEEP_ARCHIVE";
  return isArchived && !Restore?.includes('ongoing-request="false"') ? StorageClass : undefined;
}
