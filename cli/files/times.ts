/** Setting a file's time, on disks that keep it only roughly, or not at all. */
import type { BigIntStats } from "node:fs";
import { type FileHandle, open, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { warn } from "../terminal/terminal.ts";
import { hasTime } from "./attributes.ts";
import { newPartFileIn } from "./part-files.ts";

/** FAT has the coarsest timestamps. */
const MAX_STEP_SECONDS = 2;

let hasWarned = false;

/** A network share may refuse to set the time, and the file is then still worth having. */
export async function setTime(name: string, file: FileHandle, mtime: number): Promise<void> {
  await utimes(file, mtime).catch(({ code }: NodeJS.ErrnoException) => {
    if (!hasWarned)
      warn(`${name}: its time could not be set (${code}), so --skip-unchanged will fetch such files again`);
    hasWarned = true;
  });
}

/** Whether a file's time equals `mtime` at its disk's precision, which only a test write can reveal. */
export async function showsTime(path: string, stats: BigIntStats, mtime: number): Promise<boolean> {
  if (hasTime(stats, mtime)) return true;
  if (Math.abs(Number(stats.mtimeNs) / 1e9 - mtime) > MAX_STEP_SECONDS) return false;
  const trial = newPartFileIn(dirname(path));
  try {
    const file = await open(trial, "wx");
    try {
      await utimes(file, mtime);
      return (await file.stat({ bigint: true })).mtimeNs === stats.mtimeNs;
    } finally {
      await file.close();
      await rm(trial);
    }
  } catch {
    return false;
  }
}

/** Node takes a negative number for "now", and a negative date for what it is. */
function utimes(file: FileHandle, mtime: number): Promise<void> {
  return file.utimes(new Date(), mtime < 0 ? new Date(1000 * mtime) : mtime);
}
