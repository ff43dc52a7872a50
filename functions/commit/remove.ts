import { DeleteObjectCommand, ListMultipartUploadsCommand } from "@aws-sdk/client-s3";
import { isLostRace } from "../contract/aws-errors.ts";
import { decodeKey } from "../contract/messages.ts";
import type { Transfer } from "../transfer/destination.ts";
import type { Pinned } from "../transfer/head.ts";

/** Returns false, and deletes nothing, while an upload to the same name is open: S3 might then discard that upload. */
export async function removeSource(
  { s3, deadline }: Transfer,
  { bucket, key, etag }: Pick<Pinned, "bucket" | "key" | "etag">,
): Promise<boolean> {
  const options = { abortSignal: deadline.work };
  // One page is enough, since the name itself sorts before all others that start with it.
  const listing = new ListMultipartUploadsCommand({ Bucket: bucket, Prefix: key, EncodingType: "url" });
  const { Uploads = [], EncodingType } = await s3.send(listing, options);
  if (Uploads.some(({ Key = "" }) => (EncodingType === "url" ? decodeKey(Key) : Key) === key)) return false;

  await s3.send(new DeleteObjectCommand({ Bucket: bucket, Key: key, IfMatch: etag }), options).catch((error) => {
    // It is gone already, or replaced by an upload that has an event of its own.
    if (!isLostRace(error)) throw error;
  });
  return true;
}
