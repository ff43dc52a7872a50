import { appendFileSync, existsSync, mkdtempSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import type { Recency } from "../../lib/provenance/recency.ts";
import { onFileSync } from "../terminal/errors.ts";

/** So many are noted in memory, which is enough for most runs. */
const MAX_IN_MEMORY = 10_000;
const SHELVES = 1024;

export interface Saved extends Recency {
  /** Of the output that the file came from. */
  readonly url: string;
  readonly uploadName: string;
}

/**
 * The files that one run has saved. Only the file system knows which names it takes for the same, so a file is known
 * by its inode. Notes are moved to a temporary folder as they pile up, so that memory does not grow.
 */
export class SavedFiles {
  readonly #recent = new Map<string, Saved>();
  #folder?: string;

  at(path: string): Saved | undefined {
    const id = idOf(path);
    if (id === undefined) return undefined;
    if (this.#recent.has(id) || !this.#folder) return this.#recent.get(id);
    const shelf = join(this.#folder, shelfOf(id));
    const notes = existsSync(shelf) ? readFileSync(shelf, "utf8") : "";
    const start = notes.lastIndexOf(`\n${id} `);
    return start < 0 ? undefined : JSON.parse(notes.slice(start + id.length + 2).split("\n", 1)[0] ?? "");
  }

  add(path: string, saved: Saved): void {
    const id = idOf(path);
    if (id !== undefined) this.#recent.set(id, saved);
    if (this.#recent.size >= MAX_IN_MEMORY) onFileSync(tmpdir(), () => this.#shelve());
  }

  close(): void {
    if (this.#folder) rmSync(this.#folder, { recursive: true, force: true });
  }

  #shelve(): void {
    this.#folder ??= mkdtempSync(join(tmpdir(), "bucket-cipher-"));
    for (const [id, saved] of this.#recent) {
      appendFileSync(join(this.#folder, shelfOf(id)), `\n${id} ${JSON.stringify(saved)}`);
    }
    this.#recent.clear();
  }
}

/** A file system that has no inodes reports 0, and there the name must do. */
function idOf(path: string): string | undefined {
  const stats = onFileSync(path, () => statSync(path, { bigint: true, throwIfNoEntry: false }));
  if (!stats) return undefined;
  return `${stats.dev}:${stats.ino || encodeURIComponent(path.normalize().toLowerCase())}`;
}

function shelfOf(id: string): string {
  return String(crc32(id) % SHELVES);
}
