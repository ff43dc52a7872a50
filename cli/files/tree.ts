/** Turning paths into object names, and object names into paths. */
import { isUtf8 } from "node:buffer";
import type { BigIntStats } from "node:fs";
import { access, constants, readdir, readlink, stat } from "node:fs/promises";
import { basename, join, resolve, sep } from "node:path";
import { UsageError } from "../../client/errors.ts";
import { sortBy } from "../../client/walk/merge.ts";
import { Spool } from "../../client/walk/spool.ts";
import { onFile } from "../terminal/errors.ts";
import { complain, warn } from "../terminal/terminal.ts";
import { STANDARD_STREAM } from "./input.ts";

export interface LocalFile {
  readonly path: string;
  readonly key: string;
  /** Unknown for standard input. */
  readonly size?: number;
}

export interface FoundFiles {
  readonly files: Spool<LocalFile>;
  /** Whether any entry had to be left out. Each has been named by then. */
  readonly isIncomplete: boolean;
}

/** A file keeps its name. A folder's files keep their paths, under the folder's name. */
export async function findFiles(paths: readonly string[]): Promise<FoundFiles> {
  const files = new Spool<LocalFile>();
  let isIncomplete = false;
  for (const path of paths) {
    const stats = await onFile(path, stat(path));
    if (!stats.isFile() && !stats.isDirectory()) {
      throw new UsageError(`${path}: not a file or a folder; pipe it to \`put - --name NAME\``);
    }
    for await (const entry of walk(path === STANDARD_STREAM ? resolve(path) : path, basename(resolve(path)))) {
      if (entry instanceof Error) {
        complain(entry.message);
        isIncomplete = true;
      } else {
        files.add(entry);
      }
    }
  }
  if (files.length === 0 && !isIncomplete) throw new Error(`no files in ${paths.join(", ")}`);
  return { files: await withoutRepeats(files), isIncomplete };
}

/** In the order of their keys. A file that was given twice comes once, and two files with one key are refused. */
export async function withoutRepeats(files: Iterable<LocalFile>): Promise<Spool<LocalFile>> {
  const distinct = new Spool<LocalFile>();
  let last: LocalFile | undefined;
  for await (const file of sortBy(files, ({ key }) => key)) {
    if (file.key !== last?.key) distinct.add(file);
    else if (resolve(last.path) !== resolve(file.path)) {
      throw new UsageError(`${last.path} and ${file.path} would both be ${file.key}; rename one`);
    }
    last = file;
  }
  return distinct;
}

async function* walk(path: string, key: string, isLink = false): AsyncIterable<LocalFile | Error> {
  try {
    const looking = stat(path).catch((error) => explainLink(path, error));
    const stats = await onFile(path, looking);
    if (stats.isFile()) {
      await onFile(path, access(path, constants.R_OK));
      return yield { path, key, size: stats.size };
    }
    if (isLink || !stats.isDirectory()) {
      return warn(`skipped ${path}, which is ${isLink ? "a link to something that is " : ""}not a file`);
    }
    for (const entry of await onFile(path, readdir(path, { withFileTypes: true, encoding: "buffer" }))) {
      const name = entry.name.toString();
      if (isUtf8(entry.name)) yield* walk(join(path, name), `${key}/${name}`, entry.isSymbolicLink());
      else yield new Error(`${join(path, name)}: its name is not UTF-8, as S3 requires; rename it`);
    }
  } catch (error) {
    yield error as Error;
  }
}

async function explainLink(path: string, error: NodeJS.ErrnoException): Promise<never> {
  const target = error.code === "ENOENT" && (await readlink(path).catch(() => undefined));
  throw target ? new Error(`${path}: a dangling link, to ${target}, which does not exist; mend or remove it`) : error;
}

export function statsOf({ path }: LocalFile): Promise<BigIntStats> {
  return onFile(path, stat(path, { bigint: true }));
}

/** Throws if the file has been written to since it was as `before` says. */
export async function checkUnchanged(file: LocalFile, before: BigIntStats): Promise<void> {
  const now = await statsOf(file);
  // A program can set the modification time back, but not the change time.
  const isTouched = now.ino !== before.ino || now.ctimeNs !== before.ctimeNs || now.mtimeNs !== before.mtimeNs;
  if (isTouched || Number(now.size) !== file.size) {
    throw new Error(`${file.path} changed while it was being read; try again when it is at rest`);
  }
}

/** Object names are not paths: one that would land outside the folder, or on another's file, is refused. */
export function pathFor(folder: string, relativeKey: string): string {
  const segments = relativeKey.split("/");
  const isUnsafe = (segment: string): boolean =>
    ["", ".", ".."].includes(segment) || segment.includes("\0") || (sep === "\\" && /[\\:]/.test(segment));
  if (segments.some(isUnsafe)) throw new Error("this name is not safe as a file's path; get it alone, with -o FILE");
  const path = join(folder, ...segments);
  return path === STANDARD_STREAM ? resolve(path) : path;
}

export function totalSize(files: Iterable<LocalFile>): number {
  let total = 0;
  for (const { size = 0 } of files) total += size;
  return total;
}
