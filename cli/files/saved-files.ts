import { statSync } from "node:fs";
import { crc32 } from "node:zlib";
import { Spool, SpoolFile } from "../../client/walk/spool.ts";
import type { Recency } from "../../lib/provenance/recency.ts";

const SHELVES = 64;
const FILTER_BITS = 2 ** 27;

export interface Saved extends Recency {
  readonly path: string;
  /** The S3 URL of the output that the file came from. */
  readonly url: string;
  readonly uploadName: string;
}

/** The files that one run has saved. They are kept in spools, so that memory does not grow. */
export class SavedFiles {
  readonly #shelves: Spool<Saved>[];
  /** A Bloom filter of the paths that were saved, so that a spool is rarely read in vain. */
  readonly #filter = new Uint8Array(FILTER_BITS / 8);

  constructor() {
    const file = new SpoolFile();
    this.#shelves = Array.from({ length: SHELVES }, () => new Spool<Saved>([], file));
  }

  /** The last save to this file, under this path or one that the file system takes for the same. */
  at(path: string): Saved | undefined {
    const { shelf, byte, bit } = this.#placeOf(path);
    if (!((this.#filter[byte] ?? 0) & bit)) return undefined;
    let last: Saved | undefined;
    for (const saved of shelf) if (isSameName(saved.path, path)) last = saved;
    return last;
  }

  add(saved: Saved): void {
    const { shelf, byte, bit } = this.#placeOf(saved.path);
    this.#filter[byte] = (this.#filter[byte] ?? 0) | bit;
    shelf.add(saved);
  }

  #placeOf(path: string): { shelf: Spool<Saved>; byte: number; bit: number } {
    const hash = crc32(folded(path)) % FILTER_BITS;
    return { shelf: this.#shelves[hash % SHELVES] as Spool<Saved>, byte: hash >>> 3, bit: 1 << (hash & 7) };
  }
}

/** Some file systems ignore letter case and Unicode forms, and some the dots and spaces that end a name. */
function folded(path: string): string {
  return path
    .normalize()
    .toUpperCase()
    .replace(/[. ]+(?=[/\\]|$)/g, "");
}

/** Only the file system knows whether it tells two such paths apart. */
function isSameName(a: string, b: string): boolean {
  if (a === b) return true;
  if (folded(a) !== folded(b)) return false;
  const [first, second] = [a, b].map((path) => statSync(path, { bigint: true, throwIfNoEntry: false }));
  return first !== undefined && first.dev === second?.dev && first.ino === second.ino;
}
