import {
  GetObjectTaggingCommand,
  HeadObjectCommand,
  type HeadObjectOutput,
  type PutObjectCommandInput,
} from "@aws-sdk/client-s3";
import { httpStatus } from "../../lib/contract/aws-errors.ts";
import type { Address } from "../../lib/contract/routing.ts";
import { looksLikeDigest } from "../../lib/provenance/digests.ts";
import type { OutputBuckets } from "../stack/deployment.ts";

type Headers = Partial<PutObjectCommandInput>;

const DAY_MS = 86_400_000;

/** A HEAD does not show whether an object has either of these. */
export const NOT_KEPT = "an object's own ACL and its annotations, if it has any, are not carried over";

/** The headers, tags and locks that a rewritten object must keep, besides its metadata. */
export async function keptHeaders(
  { s3, signal, warn }: OutputBuckets,
  { bucket, key, versionId }: Address,
  { hidesDigests = false } = {},
): Promise<Headers> {
  const object = { Bucket: bucket, Key: key, VersionId: versionId };
  const options = { abortSignal: signal };
  const [old, tagging] = await Promise.all([
    s3.send(new HeadObjectCommand(object), options),
    s3.send(new GetObjectTaggingCommand(object), options).catch((error) => {
      // Some stores have no tags.
      if (httpStatus(error) !== 501) throw error;
    }),
  ]);
  const tags: string[] = [];
  for (const { Key = "", Value = "" } of tagging?.TagSet ?? []) {
    if (hidesDigests && looksLikeDigest(Key, Value))
      warn(`${key}: its tag ${Key} looks like a digest, and is left out`);
    else tags.push(`${encodeURIComponent(Key)}=${encodeURIComponent(Value)}`);
  }
  if (old.ExpiresString && !old.Expires) warn(`${key}: its Expires header is not a date, and is left out`);
  if (old.MissingMeta) warn(`${key}: S3 cannot return ${old.MissingMeta} of its metadata fields, which are left out`);

  const { ServerSideEncryption, SSEKMSKeyId, BucketKeyEnabled } = old;
  return {
    StorageClass: old.StorageClass,
    CacheControl: old.CacheControl,
    ContentDisposition: old.ContentDisposition,
    ContentEncoding: old.ContentEncoding,
    ContentLanguage: old.ContentLanguage,
    ContentType: old.ContentType,
    Expires: old.Expires,
    WebsiteRedirectLocation: old.WebsiteRedirectLocation,
    Tagging: tags.join("&") || undefined,
    ...(SSEKMSKeyId && { ServerSideEncryption, SSEKMSKeyId, BucketKeyEnabled }),
    ...retentionOf(old),
    ...(old.ObjectLockLegalHoldStatus === "ON" && { ObjectLockLegalHoldStatus: "ON" }),
  };
}

function retentionOf(old: HeadObjectOutput): Headers {
  const { ObjectLockMode, ObjectLockRetainUntilDate, ObjectLockEventHold } = old;
  const untilMs = Number(ObjectLockRetainUntilDate);
  // S3 refuses a retain-until date that has passed.
  if (ObjectLockEventHold !== "ON") return untilMs > Date.now() ? { ObjectLockMode, ObjectLockRetainUntilDate } : {};

  // While the hold is on, S3 reports now plus its duration, unless a later date was set as well.
  const { ObjectLockEventHoldDurationDays: days, ObjectLockEventHoldDurationYears: years } = old;
  const movingMs = Date.now() + ((days ?? 0) + 365.25 * (years ?? 0)) * DAY_MS;
  return {
    ObjectLockMode,
    ObjectLockEventHold,
    ObjectLockEventHoldDurationDays: days,
    ObjectLockEventHoldDurationYears: years,
    ObjectLockRetainUntilDate: untilMs > movingMs + DAY_MS ? ObjectLockRetainUntilDate : undefined,
  };
}
