/** The messages in the queues. An event only tells us which object to HEAD, so few of its fields are read. */
import { PermanentError } from "./errors.ts";
import type { Uploader } from "./receipt.ts";
import { type Address, MAX_KEY_BYTES } from "./routing.ts";

export interface ObjectEvent extends Address {
  /** The size that the event reports. The object may have been replaced since. */
  readonly size?: number;
  /** What the event says of the upload that caused it, which need not be the current one. */
  readonly upload?: Uploader & { readonly etag?: string; readonly version?: string; readonly time?: string };
  /** Present if the event's name can be decoded in two ways. Each is then listed, and this is the other one. */
  readonly otherReading?: string;
}

/** The message attribute that says why a dead letter failed. */
export const CAUSE_ATTRIBUTE = "cause";

/** The message attribute that lists each `FailedRead`, in JSON. */
export const UPLOADS_ATTRIBUTE = "uploads";

/** The message attribute that names the route of the failure, form-encoded. */
export const ROUTE_ATTRIBUTE = "route";

/** The upload that was being worked on, which need not be the one that its event announced. */
export interface FailedRead {
  readonly key: string;
  /** The upload's id, if that is keyed and a version after 0.5 sent the dead letter. */
  readonly id?: string;
  readonly version?: string;
  readonly size: number;
  readonly modifiedMs: number;
  /** Its output was written, and a later step failed. */
  readonly isDelivered?: boolean;
  readonly mayHaveBeenDelivered?: boolean;
  /** The step of the commit rule that failed. Absent if version 0.4 sent the dead letter. */
  readonly step?: string;
}

/** Sent to the function on a schedule, to have it report how long its keys will last. */
export const KEY_CHECK = { task: "check keys" };

interface EventSubject {
  readonly bucket?: { readonly name?: unknown };
  readonly object?: Fields;
}

type Fields = Readonly<Record<string, unknown>>;

interface EventRecord {
  readonly s3?: EventSubject;
  readonly eventTime?: unknown;
  readonly userIdentity?: Fields;
  readonly requestParameters?: Fields;
  readonly Sns?: Envelope;
}

interface Envelope {
  readonly Event?: unknown;
  readonly Records?: readonly (EventRecord | null)[];
  /** From EventBridge. */
  readonly detail?: EventSubject & Fields;
  readonly time?: unknown;
  /** From SNS: another event, as text. */
  readonly Message?: unknown;
}

/** The objects that an event from S3, EventBridge or SNS names. S3's test event names none. */
export function eventsIn(payload: unknown): ObjectEvent[] {
  const { Event, Records, detail, time, Message } = (payload ?? {}) as Envelope;
  if (Event === "s3:TestEvent") return [];
  if (typeof Message === "string") return eventsInMessage(Message);
  if (detail) {
    return bothReadings(eventOf(detail, { time, principal: detail.requester, ip: detail["source-ip-address"] }));
  }
  if (!Records?.length || !Array.isArray(Records as unknown)) throw malformed("it has no Records");
  return Records.flatMap((record) => {
    if (record?.Sns) return eventsIn(record.Sns);
    const { s3, eventTime: time, userIdentity, requestParameters } = record ?? {};
    const event = eventOf(s3, { time, principal: userIdentity?.principalId, ip: requestParameters?.sourceIPAddress });
    const key = decodeKey(event.key);
    if (key === undefined) throw malformed("an object's name is not form-encoded");
    return { ...event, key };
  });
}

export function eventsInMessage(body: string): ObjectEvent[] {
  let payload: unknown;
  try {
    payload = JSON.parse(body);
  } catch {
    throw malformed("it is not JSON");
  }
  return eventsIn(payload);
}

/** Builds a message that asks the function to process some objects, in the form that S3 sends. */
export function messageFor(...events: ObjectEvent[]): string {
  const Records = events.map(({ bucket, key, size, upload: { time, principal, ip, etag, version } = {} }) => ({
    eventSource: "aws:s3",
    eventTime: time,
    userIdentity: principal && { principalId: principal },
    requestParameters: ip && { sourceIPAddress: ip },
    s3: { bucket: { name: bucket }, object: { key: encodeKey(key), size, eTag: etag, versionId: version } },
  }));
  return JSON.stringify({ Records });
}

/** Whether an event is of this very upload. */
export function announces(
  { key, upload = {} }: ObjectEvent,
  found: Address & { etag: string; version?: string; modifiedMs: number },
): boolean {
  if (key !== found.key) return false;
  if (upload.version && found.version) return upload.version === found.version;
  // The same bytes may have been uploaded before, by someone else. S3 rounds an object's time up to the second,
  // and EventBridge rounds an event's down.
  const { time = "" } = upload;
  const isLateEnough = Date.parse(time) + (time.includes(".") ? 0 : 999) > found.modifiedMs - 1000;
  return upload.etag?.replaceAll('"', "") === found.etag.replaceAll('"', "") && isLateEnough;
}

/** Form encoding, which S3 uses in events, notification filters and listings. */
export function encodeKey(key: string): string {
  return encodeURIComponent(key).replaceAll("%20", "+").replaceAll("%2F", "/");
}

export function decodeKey(encoded: string): string | undefined {
  try {
    return decodeURIComponent(encoded.replaceAll("+", " "));
  } catch {
    return undefined;
  }
}

function eventOf(subject: EventSubject | undefined, about: Fields): ObjectEvent {
  const bucket = subject?.bucket?.name;
  const { key, size, eTag, etag, versionId, "version-id": version } = subject?.object ?? {};
  if (typeof bucket !== "string" || typeof key !== "string" || !bucket || !key) {
    throw malformed("it has no bucket name or object name");
  }
  const fields = Object.entries({ ...about, etag: eTag ?? etag, version: versionId ?? version });
  const upload = Object.fromEntries(fields.filter(([, value]) => typeof value === "string"));
  return { bucket, key, size: typeof size === "number" ? size : undefined, upload };
}

/** AWS does not say whether EventBridge encodes names, so both are tried. A HEAD of a missing object does no harm. */
function bothReadings(event: ObjectEvent): ObjectEvent[] {
  const readings = [...new Set([event.key, decodeKey(event.key) ?? event.key])];
  const possible = readings.filter((key) => Buffer.byteLength(key) <= MAX_KEY_BYTES && !key.includes("\0"));
  if (possible.length === 0) throw malformed("no object can have the name in it");
  return possible.map((key) => ({ ...event, key, otherReading: possible.find((other) => other !== key) }));
}

function malformed(why: string): PermanentError {
  return new PermanentError(`malformed message: ${why}; only events about S3 objects belong in the queue`);
}
