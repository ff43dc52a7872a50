/** A file's time and mode, in an upload's metadata, as rclone writes them. */
import type { BigIntStats } from "node:fs";
import { mtimeIn } from "../../lib/provenance/carried.ts";
import type { Metadata } from "../../lib/transfer/head.ts";

const REGULAR_FILE = 0o100000;
const PERMISSIONS = 0o777;

/** Node sets a time from a floating-point number, which is exact only to about a microsecond. */
const TOLERANCE_SECONDS = 2e-6;

export interface Attributes {
  /** In seconds since 1970. */
  readonly mtime?: number;
  /** Permissions only. */
  readonly mode?: number;
}

export function metadataFor({ mtimeNs, mode }: BigIntStats): Metadata {
  const digits = (mtimeNs < 0n ? -mtimeNs : mtimeNs).toString().padStart(10, "0");
  const seconds = `${digits.slice(0, -9)}.${digits.slice(-9)}`.replace(/\.?0+$/, "");
  return { mtime: (mtimeNs < 0n ? "-" : "") + seconds, mode: mode.toString(8) };
}

/** It is the uploader's word, so what makes no sense is ignored. s3fs, for one, writes a mode in decimal. */
export function attributesIn(metadata: Metadata): Attributes {
  const { mode = "" } = metadata;
  const mtime = mtimeIn(metadata);
  const bits = /^[0-7]{1,7}$/.test(mode) ? Number.parseInt(mode, 8) : Number.NaN;
  const kind = bits - (bits % 0o10000);
  return {
    mtime: mtime === undefined ? undefined : Number(mtime),
    mode: kind === 0 || kind === REGULAR_FILE ? bits & PERMISSIONS : undefined,
  };
}

/** With no time or no size on record, it cannot be told, and so does not count as the same. */
export function isSameFile(stats: BigIntStats, size: number | undefined, metadata: Metadata): boolean {
  const { mtime = Number.NaN } = attributesIn(metadata);
  return (
    stats.isFile() && Number(stats.size) === size && Math.abs(Number(stats.mtimeNs) / 1e9 - mtime) <= TOLERANCE_SECONDS
  );
}
