/** A file's time and mode, in an upload's metadata, as rclone writes them. */
import type { BigIntStats } from "node:fs";
import { mtimeIn } from "../../lib/provenance/carried.ts";
import type { Metadata } from "../../lib/transfer/head.ts";

const REGULAR_FILE = 0o100000;
const PERMISSIONS = 0o777;

/** Node sets a time from a floating-point number, which is exact only to about a microsecond. */
const TOLERANCE_SECONDS = 2e-6;

export interface Attributes {
  /** The modification time, in seconds since 1970. */
  readonly mtime?: number;
  /** The permission bits only. */
  readonly mode?: number;
}

/** s3fs reads a mode as octal only if it starts with 0. */
export function metadataFor({ mtimeNs, mode }: BigIntStats): Metadata {
  const digits = (mtimeNs < 0n ? -mtimeNs : mtimeNs).toString().padStart(10, "0");
  const seconds = `${digits.slice(0, -9)}.${digits.slice(-9)}`.replace(/\.?0+$/, "");
  return { mtime: (mtimeNs < 0n ? "-" : "") + seconds, mode: `0${mode.toString(8)}` };
}

/** Any uploader can set this metadata, so invalid values are ignored. */
export function attributesIn(metadata: Metadata): Attributes {
  const { mode = "" } = metadata;
  const mtime = mtimeIn(metadata);
  // s3fs writes the mode in decimal. No text is a valid regular-file mode in both bases.
  const isDecimal = /^[1-9]\d{4}$/.test(mode) && kindOf(Number(mode)) === REGULAR_FILE;
  const bits = isDecimal ? Number(mode) : /^[0-7]{1,7}$/.test(mode) ? Number.parseInt(mode, 8) : Number.NaN;
  const kind = kindOf(bits);
  return {
    mtime: mtime === undefined ? undefined : Number(mtime),
    mode: kind === 0 || kind === REGULAR_FILE ? bits & PERMISSIONS : undefined,
  };
}

function kindOf(mode: number): number {
  return mode - (mode % 0o10000);
}

/** Whether an upload has this file's size and time. An upload with no `mtime` metadata never matches. */
export function isUploadOf(stats: BigIntStats, size: number, metadata: Metadata): boolean {
  const { mtime, mode } = attributesIn(metadata);
  const hasMode = mode === undefined || mode === (Number(stats.mode) & PERMISSIONS);
  return stats.isFile() && Number(stats.size) === size && hasTime(stats, mtime) && hasMode;
}

export function hasTime(stats: BigIntStats, mtime = Number.NaN): boolean {
  return Math.abs(Number(stats.mtimeNs) / 1e9 - mtime) <= TOLERANCE_SECONDS;
}
