/** Writes a whole output within one invocation, with the writer that suits it. */

import { type Conversion, isConfidential, type Ranged, TooLargeError } from "../../lib/cipher/cipher.ts";
import { rethrowAsConflict } from "../../lib/contract/aws-errors.ts";
import { MiB } from "../../lib/contract/byte-count.ts";
import { hasSiblings, suffixIn } from "../../lib/contract/routing.ts";
import { originOf } from "../../lib/provenance/origin.ts";
import { carriedFrom, metadataOf, NOTHING, type Provenance, receiptIdOf } from "../../lib/provenance/provenance.ts";
import type { NewOutput } from "../../lib/receipts/contents.ts";
import { convert } from "../../lib/receipts/findings.ts";
import { newReceiptId } from "../../lib/receipts/ids.ts";
import type { Written } from "../../lib/transfer/destination.ts";
import { abortingOnFailure } from "../../lib/transfer/multipart.ts";
import { outputSizeOf, PARALLEL_PARTS, type PartPlan, partsOf, planParts } from "../../lib/transfer/plan.ts";
import {
  beginMultipart,
  completeParts,
  completionOf,
  type Multipart,
  uploadParts,
} from "../../lib/transfer/ranged-writer.ts";
import { readWhole } from "../../lib/transfer/read.ts";
import { writeSerially } from "../../lib/transfer/serial-writer.ts";
import { beginConversion, MEMORY_BUDGET_MIB } from "./conversion.ts";
import type { Write } from "./decide.ts";
import type { Delivery } from "./delivery.ts";
import { confirmUpload } from "./observe.ts";

/** Up to this size, a ranged object goes in one request. It is also the smallest part that is streamed. */
const MAX_PUT_SIZE = 16 * MiB;

/** lib-storage holds each part twice, and leaves it to the garbage collector. */
const SERIAL_PART_SIZE = 8 * MiB;

/** A serial object that stays within this size, in and out, takes so little memory that a whole batch fits. */
const SMALL_SERIAL_SIZE = 2 * MiB;
const SMALL_SERIAL_MIB = 9;

/** A write whose keys have been chosen. */
export type Writing = Write & Pick<NewOutput, "provenance" | "findings"> & { readonly conversion: Conversion };

export async function beginWriting(delivery: Delivery, step: Write): Promise<Writing> {
  const { route, to, writerId, receipts } = delivery;
  const { upload } = step;
  const conversion = await beginConversion(delivery, upload);
  const provenance: Provenance = {
    label: conversion.label,
    upload: {
      id: upload.id,
      size: upload.size,
      time: new Date(upload.modifiedMs).toISOString(),
      etag: upload.etag.replaceAll('"', ""),
      cipher: conversion.opens,
      suffix: hasSiblings(route) ? encodeURI(suffixIn(route, upload.key) ?? "") : undefined,
    },
    origin: originOf(route.name, upload, to.key),
    writerId,
    receiptId: receipts && newReceiptId(upload.id),
    replaces: receipts && idOfReplaced(step),
    ...carriedFrom(upload, conversion.opens !== undefined && isConfidential(conversion.label)),
  };
  return { ...step, conversion, provenance, findings: { signer: conversion.label.pgp?.signer } };
}

/** The receipt id of the output that a write replaces, as its condition ensures. Someone else's object has none. */
function idOfReplaced({ condition, replaces }: Write): string | undefined {
  return "IfNoneMatch" in condition ? NOTHING : replaces && receiptIdOf(replaces);
}

/** Returns undefined, and writes nothing, if the upload or what it inflates to is larger than `maxSize`. */
export async function writeUpTo(maxSize: number, delivery: Delivery, writing: Writing): Promise<NewOutput | undefined> {
  const { to, serialLimitBytes, withMemory } = delivery;
  const { upload, conversion, provenance, findings } = writing;
  async function attempt(size: number, mib: number): Promise<NewOutput | undefined> {
    if (upload.size > size) return undefined;
    try {
      const written = await withMemory(mib, () => writeWhole(delivery, writing, Math.min(size, serialLimitBytes)));
      return { ...to, ...written, modifiedMs: Date.now(), provenance, findings };
    } catch (error) {
      if (!(error instanceof TooLargeError) || size >= serialLimitBytes) throw error;
      return undefined;
    }
  }
  if (conversion.kind === "ranged") return attempt(maxSize, mibNeededFor(conversion, upload.size));
  // What a message inflates to is not known in advance, so it is first tried as a small one.
  return (await attempt(Math.min(SMALL_SERIAL_SIZE, maxSize), SMALL_SERIAL_MIB)) ?? attempt(maxSize, MEMORY_BUDGET_MIB);
}

/** Begins the multipart upload of a ranged output. */
export function beginRangedOutput(delivery: Delivery, writing: Writing, plan: PartPlan): Promise<Multipart> {
  const headers = { ...delivery.headers, Metadata: metadataOf(writing.provenance, delivery.warn) };
  return beginMultipart(delivery, headers, { source: writing.upload, condition: writing.condition, plan });
}

function mibNeededFor(conversion: Ranged, uploadSize: number): number {
  // A small object is held twice for a moment. A streamed part holds little, but its two connections have buffers.
  if (outputSizeOf(conversion, uploadSize) <= MAX_PUT_SIZE) return Math.ceil((2 * uploadSize) / MiB) + 1;
  return Math.min(Math.ceil(uploadSize / MAX_PUT_SIZE), PARALLEL_PARTS) * (MEMORY_BUDGET_MIB / PARALLEL_PARTS);
}

async function writeWhole(delivery: Delivery, writing: Writing, maxSize: number): Promise<Written> {
  const { s3, headers, receipts, removeSource, deliverOnce, warn } = delivery;
  const { upload, condition, conversion, provenance, findings } = writing;
  const size = conversion.kind === "ranged" ? outputSizeOf(conversion, upload.size) : undefined;
  if (conversion.kind === "ranged" && size !== undefined && size > MAX_PUT_SIZE) {
    const multipart = await beginRangedOutput(delivery, writing, planParts(conversion, upload.size, MAX_PUT_SIZE));
    return abortingOnFailure(delivery, multipart.id, async () => {
      const parts = await uploadParts(delivery, multipart, conversion, partsOf(multipart.plan));
      const completion = completionOf(multipart, parts);
      if (deliverOnce) return { size, pending: completion };
      await confirmUpload(delivery, upload);
      return completeParts(delivery, completion);
    });
  }

  return writeSerially(delivery, {
    size,
    body: (signal) => convert(conversion, readWhole(s3, upload, signal), maxSize, receipts && findings),
    headers: { ...headers, ...condition, Metadata: metadataOf(provenance, warn) },
    partSize: size === undefined ? SERIAL_PART_SIZE : MAX_PUT_SIZE,
    inFlight: 2 * SERIAL_PART_SIZE,
    // S3 would accept a slow PUT even if another output had been written, and collected, meanwhile.
    isAlwaysMultipart: removeSource || deliverOnce,
    staysPending: deliverOnce,
    beforeComplete: () => confirmUpload(delivery, upload),
  }).catch(rethrowAsConflict);
}
