import { hash } from "node:crypto";
import { statSync } from "node:fs";
import { Spool, SpoolFile } from "../../client/walk/spool.ts";
import type { Recency } from "../../lib/provenance/recency.ts";

const SHELVES = 64;

/** The filter takes 16 MiB. At ten million files, it is wrong for under two paths in a thousand. */
const FILTER_BITS = 2 ** 27;
const BITS_PER_PATH = 7;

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
    const { shelf, bits } = this.#placeOf(path);
    if (!bits.every(({ byte, mask }) => (this.#filter[byte] ?? 0) & mask)) return undefined;
    // The search starts at the end, since two outputs of one name are usually listed close together.
    for (let index = shelf.length - 1; index >= 0; index--) {
      const saved = shelf.at(index);
      if (saved && isSameName(saved.path, path)) return saved;
    }
    return undefined;
  }

  add(saved: Saved): void {
    const { shelf, bits } = this.#placeOf(saved.path);
    for (const { byte, mask } of bits) this.#filter[byte] = (this.#filter[byte] ?? 0) | mask;
    shelf.add(saved);
  }

  /** Each four bytes of the path's digest choose a bit of the filter, and the last byte chooses the shelf. */
  #placeOf(path: string): { shelf: Spool<Saved>; bits: { byte: number; mask: number }[] } {
    const digest = hash("sha256", folded(path), "buffer");
    const positions = Array.from({ length: BITS_PER_PATH }, (_, n) => digest.readUInt32LE(4 * n) % FILTER_BITS);
    return {
      shelf: this.#shelves[digest.readUInt8(digest.length - 1) % SHELVES] as Spool<Saved>,
      bits: positions.map((position) => ({ byte: position >>> 3, mask: 1 << (position & 7) })),
    };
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
