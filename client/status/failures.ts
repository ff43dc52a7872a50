/** The failures in the dead letters. */

import { announces, type FailedRead, type ObjectEvent } from "../../lib/contract/messages.ts";
import { nameOfRoute, routeFor } from "../../lib/contract/routing.ts";
import { safeRefOf, sameUpload, type UploadRef } from "../../lib/provenance/upload-id.ts";
import type { TypedName } from "../names/parse-name.ts";
import type { Deployment } from "../stack/deployment.ts";
import type { DeadLetter } from "./dead-letters.ts";
import type { StatusFacts } from "./decide.ts";

export interface FailedEvent {
  readonly letter: DeadLetter;
  /** Absent for a malformed message. */
  readonly event?: ObjectEvent;
  /** The route that it failed on, or else the one that takes its name now. */
  readonly route?: string;
}

export function failuresIn({ routes }: Deployment, letters: readonly DeadLetter[]): FailedEvent[] {
  return letters.flatMap((letter): FailedEvent[] => {
    const events = distinctEventsIn(letter);
    if (events.length === 0) return [{ letter }];
    const failedOn = events.length === 1 ? letter.route : undefined;
    return events.map((event) => ({ letter, event, route: failedOn ?? routeFor(routes, event.key)?.name }));
  });
}

/** An event whose name can be decoded in two ways is still one failure, under the name that the function found. */
function distinctEventsIn({ events, reads }: DeadLetter): ObjectEvent[] {
  const [first] = events;
  if (first?.otherReading === undefined) return events;
  return [events.find(({ key }) => reads.some((read) => read.key === key)) ?? first];
}

/** Whether `--route` lets a failure through. */
export function isOnChosenRoute({ wanted, routes }: Deployment, { event, route }: FailedEvent): boolean {
  return !wanted || (event !== undefined && (route === nameOfRoute(wanted) || routeFor(routes, event.key) === wanted));
}

/** Whether a typed name means this failure. If its dead letter has only one, either decoding of the name does. */
export function answersTo(deployment: Deployment, name: TypedName, failure: FailedEvent): boolean {
  if (!failure.event || !isOnChosenRoute(deployment, failure)) return false;
  const { key, otherReading = key } = failure.event;
  return name.is(key) || name.is(otherReading);
}

export function failedReadIn({ letter, event }: FailedEvent): FailedRead | undefined {
  return letter.reads.find(({ key }) => key === event?.key);
}

/** The upload that the function was working on, if it got so far. */
export function uploadReadIn(failure: FailedEvent): UploadRef | undefined {
  const read = failedReadIn(failure);
  return read && failure.event && safeRefOf({ ...read, bucket: failure.event.bucket });
}

export function isFailureOf(failure: FailedEvent, upload: UploadRef & { readonly etag?: string }): boolean {
  const read = uploadReadIn(failure);
  if (read) return sameUpload(read, upload) !== "no";
  return failure.event !== undefined && announces(failure.event, { ...upload, etag: upload.etag ?? "" });
}

/** What a dead letter says about its upload's delivery. */
export function claimOf(deployment: Deployment, failure: FailedEvent): StatusFacts["letter"] {
  if (isDoubtOfOlderVersion(deployment, failure)) return "older doubt";
  const { mayHaveBeenDelivered, isDelivered } = failedReadIn(failure) ?? {};
  if (mayHaveBeenDelivered) return "doubt";
  return isDelivered ? "delivered" : "failed";
}

/**
 * Version 0.4 stored no intents. If it failed at the end of a delivery, its dead letter may be the only sign that the
 * upload went out, and the function would send it again.
 */
function isDoubtOfOlderVersion({ routes, outputs }: Deployment, failure: FailedEvent): boolean {
  const read = failedReadIn(failure);
  if (!read || read.step !== undefined || !routeFor(routes, read.key)?.deliverOnce) return false;
  const { ReceiptBucket, ReceiptIndexBucket } = outputs;
  const lastCalls = [
    "CompleteMultipartUpload ",
    "Publish ",
    `PutObject s3://${ReceiptBucket}/`,
    `PutObject s3://${ReceiptIndexBucket}/`,
  ];
  return read.isDelivered || lastCalls.some((call) => failure.letter.cause.includes(call));
}
