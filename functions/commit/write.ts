/** Writes a whole output within one invocation, with the writer that suits it. */
import type { Conversion, Ranged } from "../cipher/cipher.ts";
import { rethrowAsConflict } from "../contract/aws-errors.ts";
import { MiB } from "../contract/byte-count.ts";
import type { Transfer } from "../transfer/destination.ts";
import { abortingOnFailure } from "../transfer/multipart.ts";
import { outputSizeOf, PARALLEL_PARTS, partsOf, planParts } from "../transfer/plan.ts";
import { commitParts, openMultipart, uploadParts } from "../transfer/ranged-writer.ts";
import { writeSerially } from "../transfer/serial-writer.ts";
import { Witness } from "../transfer/witness.ts";
import { type Headers, outputHeaders } from "./headers.ts";
import { accountFor, confirmSource, type Work } from "./run.ts";

/** Up to this size, a ranged object goes in one request. It is also the smallest part that is streamed. */
const MAX_PUT_SIZE = 16 * MiB;

/** `Upload` holds each part twice, and leaves it to the garbage collector. */
const SERIAL_PART_SIZE = 8 * MiB;

/** The objects of a batch share this much. */
export const MEMORY_BUDGET_MIB = 96;

/** A serial object that stays within this size, in and out, takes so little memory that a whole batch fits. */
export const SMALL_SERIAL_SIZE = 2 * MiB;
export const SMALL_SERIAL_MIB = 9;

export function mibNeededFor(conversion: Conversion, sourceSize: number): number {
  if (conversion.kind === "serial") return MEMORY_BUDGET_MIB;
  // A small object is held twice for a moment. A streamed part holds little, but its two connections have buffers.
  if (outputSizeOf(conversion, sourceSize) <= MAX_PUT_SIZE) return Math.ceil((2 * sourceSize) / MiB) + 1;
  return Math.min(Math.ceil(sourceSize / MAX_PUT_SIZE), PARALLEL_PARTS) * (MEMORY_BUDGET_MIB / PARALLEL_PARTS);
}

export async function writeOutput(
  transfer: Transfer,
  work: Work,
  conversion: Conversion,
  maxSerialSize: number,
): Promise<void> {
  const { source, output } = work;
  const witness = new Witness(transfer, source, conversion, maxSerialSize);
  if (output && work.need === "receipt") return transfer.ledger?.add(output, source, await witness.reread(output));

  await accountFor(transfer, output);
  const headers = outputHeaders(transfer, work, conversion);
  const size = conversion.kind === "ranged" ? outputSizeOf(conversion, source.size) : undefined;
  const written =
    conversion.kind === "ranged" && size !== undefined && size > MAX_PUT_SIZE
      ? await writeRanges(transfer, work, headers, conversion)
      : await writeSerially(transfer, {
          size,
          body: (signal) => witness.convert(signal),
          headers: { ...headers, ...work.condition },
          partSize: size === undefined ? SERIAL_PART_SIZE : MAX_PUT_SIZE,
          inFlight: 2 * SERIAL_PART_SIZE,
          // S3 would accept a single PUT even if a newer upload had been written out and removed meanwhile.
          isAlwaysMultipart: transfer.removeSource,
          beforeComplete: () => confirmSource(transfer, source),
        }).catch(rethrowAsConflict);
  await transfer.ledger?.add(
    { ...written, metadata: headers.Metadata, modifiedMs: Date.now() },
    source,
    witness.findings(),
  );
}

async function writeRanges(
  transfer: Transfer,
  work: Work,
  headers: Headers,
  conversion: Ranged,
): ReturnType<typeof commitParts> {
  const multipart = await openMultipart(transfer, work, headers, planParts(conversion, work.source.size, MAX_PUT_SIZE));
  return abortingOnFailure(transfer, multipart.id, async () => {
    const parts = await uploadParts(transfer, multipart, conversion, partsOf(multipart.plan));
    return commitParts(transfer, multipart, parts);
  });
}
