/** Writes a whole output within one invocation, with the writer that suits it. */
import { type Conversion, isConfidential, type Ranged, TooLargeError } from "../cipher/cipher.ts";
import { rethrowAsConflict } from "../contract/aws-errors.ts";
import { MiB } from "../contract/byte-count.ts";
import { hasSiblings, suffixIn } from "../contract/routing.ts";
import { originOf } from "../provenance/origin.ts";
import { carriedFrom, metadataOf, type Provenance } from "../provenance/provenance.ts";
import type { Upload } from "../provenance/upload-id.ts";
import { newReceiptId } from "../receipts/ids.ts";
import type { Written } from "../transfer/destination.ts";
import { abortingOnFailure } from "../transfer/multipart.ts";
import { outputSizeOf, PARALLEL_PARTS, partsOf, planParts } from "../transfer/plan.ts";
import { completeParts, type Multipart, openMultipart, uploadParts } from "../transfer/ranged-writer.ts";
import { readWhole } from "../transfer/read.ts";
import { writeSerially } from "../transfer/serial-writer.ts";
import { convert, type Findings, MEMORY_BUDGET_MIB } from "./conversion.ts";
import type { Write } from "./decide.ts";
import type { Delivery } from "./delivery.ts";
import { confirmWrite } from "./observe.ts";

/** Up to this size, a ranged object goes in one request. It is also the smallest part that is streamed. */
const MAX_PUT_SIZE = 16 * MiB;

/** lib-storage holds each part twice, and leaves it to the garbage collector. */
const SERIAL_PART_SIZE = 8 * MiB;

/** A serial object that stays within this size, in and out, takes so little memory that a whole batch fits. */
const SMALL_SERIAL_SIZE = 2 * MiB;
const SMALL_SERIAL_MIB = 9;

export interface NewOutput extends Written {
  readonly provenance: Provenance;
  readonly findings?: Findings;
}

/** Returns nothing, and writes nothing, if the upload or what it inflates to is larger than `maxSize`. */
export async function writeUpTo(
  maxSize: number,
  delivery: Delivery,
  step: Write,
  conversion: Conversion,
): Promise<NewOutput | undefined> {
  const attempt = async (size: number, mib: number): Promise<NewOutput | undefined> => {
    if (step.upload.size > size) return undefined;
    const write = (): Promise<NewOutput> =>
      writeWhole(delivery, step, conversion, Math.min(size, delivery.serialLimitBytes));
    return delivery.withMemory(mib, write).catch((error) => {
      if (!(error instanceof TooLargeError) || size >= delivery.serialLimitBytes) throw error;
      return undefined;
    });
  };
  if (conversion.kind === "ranged") return attempt(maxSize, mibNeededFor(conversion, step.upload.size));
  // What a message inflates to is not known in advance, so it is first tried as a small one.
  return (await attempt(Math.min(SMALL_SERIAL_SIZE, maxSize), SMALL_SERIAL_MIB)) ?? attempt(maxSize, MEMORY_BUDGET_MIB);
}

/** Begins the multipart upload of a ranged output. */
export async function openOutput(
  delivery: Delivery,
  { upload, condition }: Write,
  conversion: Ranged,
  minPartSize?: number,
): Promise<{ multipart: Multipart; provenance: Provenance }> {
  const provenance = provenanceOf(delivery, upload, conversion);
  const headers = { ...delivery.headers, Metadata: metadataOf(provenance, delivery.warn) };
  const plan = planParts(conversion, upload.size, minPartSize);
  return { provenance, multipart: await openMultipart(delivery, headers, { source: upload, condition, plan }) };
}

function mibNeededFor(conversion: Ranged, uploadSize: number): number {
  // A small object is held twice for a moment. A streamed part holds little, but its two connections have buffers.
  if (outputSizeOf(conversion, uploadSize) <= MAX_PUT_SIZE) return Math.ceil((2 * uploadSize) / MiB) + 1;
  return Math.min(Math.ceil(uploadSize / MAX_PUT_SIZE), PARALLEL_PARTS) * (MEMORY_BUDGET_MIB / PARALLEL_PARTS);
}

async function writeWhole(
  delivery: Delivery,
  step: Write,
  conversion: Conversion,
  maxSize: number,
): Promise<NewOutput> {
  const { upload, condition } = step;
  const size = conversion.kind === "ranged" ? outputSizeOf(conversion, upload.size) : undefined;
  if (conversion.kind === "ranged" && size !== undefined && size > MAX_PUT_SIZE) {
    const { multipart, provenance } = await openOutput(delivery, step, conversion, MAX_PUT_SIZE);
    return abortingOnFailure(delivery, multipart.id, async () => {
      const parts = await uploadParts(delivery, multipart, conversion, partsOf(multipart.plan));
      await confirmWrite(delivery, upload);
      return { ...(await completeParts(delivery, multipart, parts)), provenance };
    });
  }

  const provenance = provenanceOf(delivery, upload, conversion);
  const findings = delivery.receipts && {};
  const written = await writeSerially(delivery, {
    size,
    body: (signal) => convert(conversion, readWhole(delivery.s3, upload, signal), maxSize, findings),
    headers: { ...delivery.headers, ...condition, Metadata: metadataOf(provenance, delivery.warn) },
    partSize: size === undefined ? SERIAL_PART_SIZE : MAX_PUT_SIZE,
    inFlight: 2 * SERIAL_PART_SIZE,
    // S3 would accept a slow PUT even if another output had been written, and collected, meanwhile.
    isAlwaysMultipart: delivery.removeSource || delivery.deliverOnce,
    beforeComplete: () => confirmWrite(delivery, upload),
  }).catch(rethrowAsConflict);
  return { ...written, provenance, findings };
}

function provenanceOf(
  { route, to, writerId, receipts }: Delivery,
  upload: Upload,
  { label, opens }: Conversion,
): Provenance {
  return {
    label,
    upload: {
      id: upload.id,
      size: upload.size,
      time: new Date(upload.modifiedMs).toISOString(),
      etag: upload.etag.replaceAll('"', ""),
      cipher: opens,
      suffix: hasSiblings(route) ? encodeURI(suffixIn(route, upload.key) ?? "") : undefined,
    },
    origin: originOf(route.name, upload, to.key),
    writerId,
    receiptId: receipts && newReceiptId(upload.id),
    carried: carriedFrom(upload, opens !== undefined && isConfidential(label)),
  };
}
