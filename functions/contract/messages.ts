import { LastingError } from "../transfer/errors.ts";
import type { Address } from "../transfer/read.ts";
import { encodeKey } from "./routing.ts";

/** The only fields of an S3 notification that are read. An event is just a hint to look at a key. */
interface Notification {
  readonly Event?: unknown;
  readonly Records?: ReadonlyArray<{
    readonly s3?: { readonly bucket?: { readonly name?: unknown }; readonly object?: { readonly key?: unknown } };
  } | null>;
}

/** The objects that a notification names. S3's test event names none. */
export function addressesIn(event: unknown): Address[] {
  const { Event, Records } = (event ?? {}) as Notification;
  if (Event === "s3:TestEvent") return [];
  if (!Array.isArray(Records) || Records.length === 0) throw malformed("it has no Records");
  return (Records as NonNullable<Notification["Records"]>).map((record) => {
    const bucket = record?.s3?.bucket?.name;
    const key = record?.s3?.object?.key;
    if (typeof bucket !== "string" || typeof key !== "string" || !bucket || !key) {
      throw malformed("a record has no bucket name or object key");
    }
    return { bucket, key: decodeKey(key) };
  });
}

export function addressesInMessage(body: string): Address[] {
  let event: unknown;
  try {
    event = JSON.parse(body);
  } catch {
    throw malformed("it is not JSON");
  }
  return addressesIn(event);
}

/** A message that asks for a look at an object, in the form that S3 sends. */
export function messageFor({ bucket, key }: Address): string {
  const s3 = { bucket: { name: bucket }, object: { key: encodeKey(key) } };
  return JSON.stringify({ Records: [{ eventSource: "aws:s3", s3 }] });
}

export function decodeKey(key: string): string {
  try {
    return decodeURIComponent(key.replaceAll("+", " "));
  } catch {
    throw malformed("an object key is not form-encoded");
  }
}

function malformed(why: string): LastingError {
  return new LastingError(`malformed message: ${why}; only S3 event notifications belong in the queue`);
}
