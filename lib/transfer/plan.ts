/** How an object is cut into parts, and its parts into runs of one worker each. */
import type { Position } from "../cipher/cipher.ts";
import { layoutsOf, plainSize, type Range, type Shape, sealedRange, sealedSize } from "../cipher/layout.ts";
import { GiB, MiB } from "../contract/byte-count.ts";
import { PermanentError } from "../contract/errors.ts";

export const MAX_PARTS = 10_000;
const MIN_PART_SIZE = 5 * MiB;
const MAX_PART_SIZE = 5 * GiB;

/** How many parts one process streams concurrently. */
export const PARALLEL_PARTS = 12;

/** Streamed parts cost no memory, so they are large enough for their requests to cost little. */
const PREFERRED_PART_SIZE = 128 * MiB;
const PREFERRED_RUN_SIZE = 512 * MiB;

/** Sizes here count plaintext, in either direction. */
export interface PartPlan extends Shape {
  readonly size: number;
  readonly partSize: number;
  readonly partCount: number;
  readonly partsPerRun: number;
  readonly runCount: number;
}

export interface Part {
  /** The part number, counted from 1. */
  readonly number: number;
  readonly read: Range;
  readonly at: Position;
  readonly outputSize: number;
}

export function outputSizeOf(shape: Shape, sourceSize: number): number {
  const { input, output } = layoutsOf(shape);
  return sealedSize(output, plainSize(input, sourceSize));
}

export function planParts(shape: Shape, sourceSize: number, minPartSize = MIN_PART_SIZE): PartPlan {
  const { direction, layout, sourceLayout } = shape;
  const { input, output } = layoutsOf(shape);
  const size = plainSize(input, sourceSize);
  const chunkSize = Math.max(input.chunkSize, output.chunkSize);
  const wanted = Math.min(Math.max(size / PARALLEL_PARTS, minPartSize), PREFERRED_PART_SIZE);
  const partSize = Math.ceil(Math.max(wanted, size / MAX_PARTS) / chunkSize) * chunkSize;
  if (sealedSize(output, partSize) > MAX_PART_SIZE) {
    throw new PermanentError(`once encrypted, ${size} bytes do not fit S3's 10,000 parts of 5 GiB; split the object`);
  }
  const partCount = Math.max(1, Math.ceil(size / partSize));
  const partsPerRun = Math.max(1, Math.floor(Math.min(partCount / PARALLEL_PARTS, PREFERRED_RUN_SIZE / partSize)));
  return {
    direction,
    layout,
    sourceLayout,
    size,
    partSize,
    partCount,
    partsPerRun,
    runCount: Math.ceil(partCount / partsPerRun),
  };
}

export function partsOf(plan: PartPlan): Part[] {
  const { size, partSize, partCount } = plan;
  const { input, output } = layoutsOf(plan);
  return Array.from({ length: partCount }, (_, index) => {
    const plain = { start: index * partSize, end: Math.min((index + 1) * partSize, size) };
    const written = sealedRange(output, plain);
    return {
      number: index + 1,
      read: sealedRange(input, plain),
      at: { offset: plain.start, reachesEnd: plain.end === size },
      // The first part holds the header too.
      outputSize: written.end - (index === 0 ? 0 : written.start),
    };
  });
}

export function partsOfRun(plan: PartPlan, run: number): Part[] {
  return partsOf(plan).slice(run * plan.partsPerRun, (run + 1) * plan.partsPerRun);
}
