import {
  createWriteStream,
  fstatSync,
  lstatSync,
  readlinkSync,
  realpathSync,
  renameSync,
  rmSync,
  type Stats,
  statSync,
} from "node:fs";
import { type FileHandle, mkdir, open, realpath } from "node:fs/promises";
import { basename, dirname, join, relative, resolve, sep } from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { UsageError } from "../../client/errors.ts";
import type { Bytes } from "../../lib/cipher/cipher.ts";
import { inLargePieces, release } from "../../lib/cipher/streams.ts";
import { onFile, onFileSync } from "../terminal/errors.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { writeToStdout } from "../terminal/terminal.ts";
import type { Attributes } from "./attributes.ts";
import { STANDARD_STREAM } from "./input.ts";
import { newPartFileIn, removeStalePartFiles } from "./part-files.ts";
import { setTime } from "./times.ts";

const WRITE_SIZE = 2 ** 20;
const MAX_LINKS = 16;

/** Tabs, line ends, and the escape that colours a log. */
const TEXT_CONTROLS = Buffer.from("\t\n\f\r\x1b");

export interface Saving extends Attributes {
  /** The folder that the user named, if the rest of the path comes from an object's name. */
  readonly within?: string;
  /** Wraps the rename that gives the finished file its name, and may skip it. */
  install?(rename: () => void): void;
}

/** Writes to standard output, or to a file that appears whole or not at all. */
export async function writeLocally(path: string, data: Bytes, saving: Saving = {}): Promise<void> {
  const { within, mtime, mode, install = (rename) => rename() } = saving;
  if (within !== undefined) refuseObstacles(within, path);
  const descriptor = descriptorOf(path);
  if (descriptor === 1) return toStdout(data);
  if (descriptor) return onFile(path, pipeline(data, createWriteStream(path, { fd: descriptor, autoClose: false })));
  if (within !== undefined) await onFile(dirname(path), mkdir(dirname(path), { recursive: true }));
  const existing = statOf(path, 1);
  // A device or a pipe must not be replaced by a file.
  if (existing && !existing.isFile()) return fill(path, await onFile(path, open(path, "w")), data);

  const target = existing ? await onFile(path, realpath(path)) : path;
  await removeStalePartFiles(dirname(target));
  const aside = newPartFileIn(dirname(target));
  const file = await onFile(path, open(aside, "wx", modeToAskFor(mode, existing)));
  const discard = (): void => rmSync(aside, { force: true });
  interrupted.addEventListener("abort", discard);
  try {
    if (existing) await copyOwner(existing, file);
    if (existing && mode === undefined) await file.chmod(existing.mode & 0o777).catch(() => {});
    await fill(path, file, data, { durable: true, mtime });
    interrupted.throwIfAborted();
    install(() => onFileSync(path, () => renameSync(aside, target)));
  } finally {
    interrupted.removeEventListener("abort", discard);
    discard();
  }
}

/** Refuses to write through a link, a device or a pipe, since an object's name could then change some other file. */
export function refuseObstacles(folder: string, path: string): void {
  let current = folder;
  for (const segment of relative(folder, path).split(sep)) {
    current = join(current, segment);
    const stats = onFileSync(path, () => lstatSync(current, { throwIfNoEntry: false }));
    if (!stats) return;
    const needsFile = current === join(path);
    if (needsFile ? stats.isFile() : stats.isDirectory()) continue;
    const why =
      stats.isFile() || stats.isDirectory()
        ? `${needsFile ? "a folder, where a file" : "a file, where a folder"} is to be saved`
        : `${stats.isSymbolicLink() ? "a symbolic link" : "a device, a pipe or a socket"}, so nothing is written through it`;
    throw new Error(`${current} is ${why}; move it away, or use another folder`);
  }
}

/** The mode to create a file with, before the umask. It is never wider than that of the file that is replaced. */
function modeToAskFor(recorded: number | undefined, existing: Stats | undefined): number | undefined {
  if (!existing) return recorded;
  if (recorded === undefined) return 0o600;
  const executableByReaders = (existing.mode & 0o044) >> 2;
  return recorded & (0o700 | existing.mode | executableByReaders);
}

/** Follows names such as `/dev/stdout`. Opening one again would empty the file that the shell is appending to. */
export function descriptorOf(path: string): number | undefined {
  if (path === STANDARD_STREAM) return 1;
  try {
    for (let links = 0; links < MAX_LINKS; links++) {
      const folder = realpathSync(dirname(path));
      if (["/dev/fd", `/proc/${process.pid}/fd`].includes(folder)) return Number(basename(path));
      path = resolve(folder, readlinkSync(path));
    }
  } catch {
    // The path is not a link.
  }
  return undefined;
}

async function toStdout(data: Bytes): Promise<void> {
  for await (const piece of data) {
    if (process.stdout.isTTY && piece.some((byte) => byte < 0x20 && !TEXT_CONTROLS.includes(byte))) {
      throw new UsageError("binary data is not written to a terminal; name a file with -o, or use a pipe");
    }
    await writeToStdout(piece);
    release(piece);
  }
}

/** Only root can give a file away, but its owner can still pass it to a group of theirs. */
async function copyOwner({ uid, gid }: Stats, file: FileHandle): Promise<void> {
  await file.chown(uid, gid).catch(() => file.chown(-1, gid).catch(() => {}));
}

async function fill(
  name: string,
  file: FileHandle,
  data: Bytes,
  { durable, mtime }: Attributes & { readonly durable?: boolean } = {},
): Promise<void> {
  let writing: Promise<void> = Promise.resolve();
  try {
    // Each write runs while the next piece is being produced.
    for await (const piece of inLargePieces(data, WRITE_SIZE)) {
      await writing;
      writing = onFile(name, file.writeFile(piece)).then(() => release(piece));
      writing.catch(() => {});
    }
    await writing;
    if (mtime !== undefined) await setTime(name, file, mtime);
    if (durable) await onFile(name, file.datasync());
  } finally {
    await onFile(name, file.close());
  }
}

/** Creates a key file that only its owner can read. It never replaces a file. */
export async function createPrivateFile(path: string, text: string): Promise<void> {
  const file = await onFile(path, open(path, "wx", 0o600));
  try {
    await fill(path, file, Readable.from([Buffer.from(text)]), { durable: true });
  } catch (error) {
    rmSync(path, { force: true });
    throw error;
  }
}

/** Refuses an output that is, under any name, one of the files that the command depends on. */
export function refuseToOverwrite(output: string, paths: readonly string[], role: string): void {
  const target = statOf(output, 1);
  if (!target?.isFile()) return;
  for (const path of paths) {
    const other = statOf(path, 0);
    if (other?.dev === target.dev && other.ino === target.ino) {
      const name = output === STANDARD_STREAM ? "standard output" : output;
      throw new UsageError(`${name} is also ${role}, which would be lost; choose another output`);
    }
  }
}

export function refuseTerminal(output: string): void {
  if (output === STANDARD_STREAM && process.stdout.isTTY) {
    throw new UsageError("ciphertext is not written to a terminal; name a file with -o, or use a pipe");
  }
}

/** Any error is left for the real read or write to report. */
export function statOf(path: string, standardFd: 0 | 1): Stats | undefined {
  try {
    return path === STANDARD_STREAM ? fstatSync(standardFd) : statSync(path);
  } catch {
    return undefined;
  }
}
