/** Turning paths into object names, and object names into paths. */
import { isUtf8 } from "node:buffer";
import type { BigIntStats } from "node:fs";
import { access, constants, readdir, readlink, stat } from "node:fs/promises";
import { basename, join, resolve, sep } from "node:path";
import picomatch from "picomatch";
import { UsageError } from "../../client/errors.ts";
import { sortBy } from "../../client/walk/merge.ts";
import { Spool } from "../../client/walk/spool.ts";
import { onFile } from "../terminal/errors.ts";
import type { Summary } from "../terminal/summary.ts";
import { warn } from "../terminal/terminal.ts";
import { STANDARD_STREAM } from "./input.ts";
import { isPartFile } from "./part-files.ts";

export interface LocalFile {
  readonly path: string;
  readonly key: string;
  /** The file's size when it was listed. Unknown for standard input. */
  readonly size?: number;
}

export interface FindOptions {
  readonly exclude?: readonly string[];
  readonly followSymlinks?: boolean;
}

interface Search extends Pick<FindOptions, "followSymlinks"> {
  readonly summary: Summary;
  isExcluded(key: string, isFolder: boolean): boolean;
}

/** A file keeps its name. A folder's files keep their paths, under the folder's name. `summary` counts the rest. */
export async function findFiles(
  paths: readonly string[],
  summary: Summary,
  { exclude = [], followSymlinks = true }: FindOptions = {},
): Promise<Spool<LocalFile>> {
  const files = new Spool<LocalFile>();
  const search = { summary, followSymlinks, isExcluded: excluding(exclude) };
  for (const path of paths) {
    const stats = await onFile(path, stat(path));
    if (!stats.isFile() && !stats.isDirectory()) {
      throw new UsageError(`${path}: not a file or a folder; pipe it to \`put - --name NAME\``);
    }
    const start = { path: path === STANDARD_STREAM ? resolve(path) : path, key: basename(resolve(path)) };
    for await (const file of walkTree(search, { ...start, isFolder: stats.isDirectory() })) files.add(file);
  }
  if (files.length + summary.failed + summary.skipped === 0) throw new Error(`no files in ${paths.join(", ")}`);
  return withoutRepeats(files);
}

/**
 * A pattern with a slash before its end is a path from the folder that was given, with or without that folder's name.
 */
function excluding(patterns: readonly string[]): Search["isExcluded"] {
  const matchers = patterns.map((pattern) => {
    const path = pattern.replace(/\/+$/, "");
    if (path === "") throw new UsageError("--exclude needs a name or a path");
    const below = path.replace(/^\.?\//, "");
    const globs = path.includes("/") ? [below, `*/${below}`] : [`**/${path}`];
    return { isForFolders: pattern !== path, matches: picomatch(globs, { dot: true, nonegate: true }) };
  });
  return (key, isFolder) => matchers.some(({ isForFolders, matches }) => (isFolder || !isForFolders) && matches(key));
}

/** Sorts files by object name. A file that was given twice comes once, and two files with one name are refused. */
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

interface TreeEntry extends LocalFile {
  readonly isFolder: boolean;
  readonly isLink?: boolean;
}

async function* walkTree(search: Search, { path, key, isFolder, isLink }: TreeEntry): AsyncIterable<LocalFile> {
  const { summary, followSymlinks, isExcluded } = search;
  if (isExcluded(key, isFolder)) return summary.skip(`skipped ${path}, which is excluded`);
  if (isLink && !followSymlinks) return summary.skip(`skipped ${path}, which is a link`);
  if (isPartFile(basename(path))) return summary.skip(`skipped ${path}, which is an unfinished download`);
  try {
    const looking = stat(path).catch((error) => explainLink(path, error));
    const stats = await onFile(path, looking);
    if (stats.isFile()) {
      await onFile(path, access(path, constants.R_OK));
      return yield { path, key, size: stats.size };
    }
    if (isLink || !stats.isDirectory()) {
      summary.skipped++;
      return warn(`skipped ${path}, which is ${isLink ? "a link to something that is " : ""}not a file`);
    }
    for (const entry of await onFile(path, readdir(path, { withFileTypes: true, encoding: "buffer" }))) {
      const name = entry.name.toString();
      const inner = { path: join(path, name), key: `${key}/${name}`, isFolder: entry.isDirectory() };
      if (isUtf8(entry.name) || isExcluded(inner.key, inner.isFolder)) {
        yield* walkTree(search, { ...inner, isLink: entry.isSymbolicLink() });
      } else {
        summary.fail(`${inner.path}: its name is not UTF-8, as S3 requires; rename it`);
      }
    }
  } catch (error) {
    summary.fail((error as Error).message);
  }
}

async function explainLink(path: string, error: NodeJS.ErrnoException): Promise<never> {
  const target = error.code === "ENOENT" && (await readlink(path).catch(() => undefined));
  throw target
    ? new Error(`${path}: a dangling link, to ${target}, which does not exist; fix it, or use --no-follow-symlinks`)
    : error;
}

export function statsOf({ path }: LocalFile): Promise<BigIntStats> {
  return onFile(path, stat(path, { bigint: true }));
}

/** Throws if the file has been modified since the stats in `before` were taken. */
export async function checkUnchanged(file: LocalFile, before: BigIntStats): Promise<void> {
  const now = await statsOf(file);
  // A program can set the modification time back, but not the change time.
  const isTouched = now.ino !== before.ino || now.ctimeNs !== before.ctimeNs || now.mtimeNs !== before.mtimeNs;
  if (isTouched || now.size !== before.size) {
    throw new Error(`${file.path} changed while it was being read; try again when nothing is writing to it`);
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
