import { ListObjectsV2Command, type S3Client } from "@aws-sdk/client-s3";
import { decodeKey } from "../contract/messages.ts";
import type { Address } from "../contract/routing.ts";
import { compareNames } from "../contract/text.ts";

/** Sorts after every other character. */
const LAST_CHARACTER = "\u{10FFFF}";

export interface Listed extends Address {
  readonly size: number;
  readonly etag: string;
  readonly time?: Date;
}

export interface ListOptions {
  /** Leaves out the names that have this after the prefix. */
  readonly delimiter?: string;
  readonly after?: string;
  /**
   * Is called at the end of each page. It may return a prefix of the last name, and all names with that prefix are
   * skipped.
   */
  skipFrom?(lastName: string): string | undefined;
}

/** The objects whose names start with `key`, in the order of `compareNames`. */
export async function* list(
  s3: S3Client,
  { bucket, key }: Address,
  abortSignal: AbortSignal,
  { delimiter, after, skipFrom }: ListOptions = {},
): AsyncIterable<Listed> {
  // XML cannot carry every character that a name can.
  const request = { Bucket: bucket, Prefix: key, Delimiter: delimiter, EncodingType: "url" } as const;
  let from: { StartAfter?: string; ContinuationToken?: string } = { StartAfter: after || undefined };
  while (true) {
    const page = await s3.send(new ListObjectsV2Command({ ...request, ...from }), { abortSignal });
    let name = "";
    for (const { Key = "", Size: size = 0, ETag: etag = "", LastModified: time } of page.Contents ?? []) {
      name = (page.EncodingType === "url" && decodeKey(Key)) || Key;
      yield { bucket, key: name, size, etag, time };
    }
    if (!page.IsTruncated) return;
    if (!page.NextContinuationToken)
      throw new Error(`the listing of ${bucket} is truncated, and has no continuation token`);
    const skipped = skipFrom?.(name);
    const beyond = skipped === undefined ? name : skipped + LAST_CHARACTER;
    from = compareNames(beyond, name) > 0 ? { StartAfter: beyond } : { ContinuationToken: page.NextContinuationToken };
  }
}
