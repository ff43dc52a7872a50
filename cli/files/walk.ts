import { readdir, stat } from "node:fs/promises";
import { basename, join, resolve, sep } from "node:path";
import { onFile, UsageError } from "../terminal/errors.ts";
import { warn } from "../terminal/terminal.ts";
import { STANDARD_STREAM } from "./input.ts";

export interface LocalFile {
  readonly path: string;
  readonly key: string;
  readonly size: number;
}

/** A file's key is its name. A folder's files keep their paths, under the folder's name. */
export async function findFiles(paths: readonly string[]): Promise<LocalFile[]> {
  const files = new Map<string, LocalFile>();
  for (const path of paths) {
    const stats = await onFile(path, stat(path));
    if (!stats.isFile() && !stats.isDirectory()) throw new UsageError(`${path}: not a file or a folder; save it first`);
    for await (const file of walk(path, basename(resolve(path)))) {
      const other = files.get(file.key);
      if (other && resolve(other.path) !== resolve(file.path)) {
        throw new UsageError(`${other.path} and ${file.path} would both be ${file.key}; rename one`);
      }
      files.set(file.key, file);
    }
  }
  if (files.size === 0) throw new Error(`no files in ${paths.join(", ")}`);
  return [...files.values()];
}

async function* walk(path: string, key: string, isLink = false): AsyncIterable<LocalFile> {
  const stats = await onFile(path, stat(path));
  if (stats.isFile()) return yield { path, key, size: stats.size };
  if (isLink || !stats.isDirectory())
    return warn(`skipped ${path}, which is ${isLink ? "a link to something that is " : ""}not a file`);
  for (const entry of await onFile(path, readdir(path, { withFileTypes: true }))) {
    yield* walk(join(path, entry.name), `${key}/${entry.name}`, entry.isSymbolicLink());
  }
}

/** Keys are not paths: one that would land outside the folder, or on another key's file, is refused. */
export function pathFor(folder: string, relativeKey: string): string {
  const segments = relativeKey.split("/");
  const isUnsafe = (segment: string): boolean =>
    ["", ".", ".."].includes(segment) || segment.includes("\0") || (sep === "\\" && /[\\:]/.test(segment));
  if (segments.some(isUnsafe)) throw new Error("this key is not safe as a file's path; get it alone, with -o FILE");
  const path = join(folder, ...segments);
  return path === STANDARD_STREAM ? resolve(path) : path;
}

export function totalSize(entries: readonly { readonly size: number }[]): number {
  return entries.reduce((sum, { size }) => sum + size, 0);
}
