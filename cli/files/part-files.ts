/** A file is written under a hidden name first. A process that is killed leaves that behind, with plaintext in it. */
import { createHash, randomBytes } from "node:crypto";
import { lstat, opendir, rm } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";

/** Up to version 0.5, the name had only its random part. */
const PART_FILE = /^\.bucket-cipher-(?:(?<host>[\da-f]{8})-(?<pid>\d+)-)?[\da-f]{12}\.part$/;

/** No download stalls for this long, so an older part file is abandoned. */
const STALE_MS = 86_400_000;

const MAX_REMEMBERED_FOLDERS = 1000;

const HOST = createHash("sha256").update(hostname()).digest("hex").slice(0, 8);
const sweeps = new Map<string, Promise<void>>();

export function isPartFile(name: string): boolean {
  return PART_FILE.test(name);
}

export function newPartFileIn(folder: string): string {
  return join(folder, `.bucket-cipher-${HOST}-${process.pid}-${randomBytes(6).toString("hex")}.part`);
}

/** Removes the part files whose processes have ended. One that cannot be removed is left for a later run. */
export function removeStalePartFiles(folder: string): Promise<void> {
  async function sweep(): Promise<void> {
    for await (const { name } of await opendir(folder)) {
      if (isPartFile(name)) await removeIfStale(folder, name).catch(() => {});
    }
  }
  if (sweeps.size === MAX_REMEMBERED_FOLDERS) sweeps.clear();
  const sweeping = sweeps.get(folder) ?? sweep().catch(() => {});
  sweeps.set(folder, sweeping);
  return sweeping;
}

async function removeIfStale(folder: string, name: string): Promise<void> {
  const { host, pid } = PART_FILE.exec(name)?.groups ?? {};
  const path = join(folder, name);
  // The part file may already have the upload's mtime, so its ctime is used.
  const isOld = Date.now() - (await lstat(path)).ctimeMs > STALE_MS;
  if (isOld || (host === HOST && !isRunning(Number(pid)))) await rm(path);
}

function isRunning(pid: number): boolean {
  try {
    // Signal 0 only tests whether the process exists.
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== "ESRCH";
  }
}
