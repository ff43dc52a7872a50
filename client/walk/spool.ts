/** Lists that may be too long for memory. */
import { mkdtempSync, openSync, readSync, rmSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const PAGE_ITEMS = 250;

/** Where some items are in the temporary file. */
interface Page {
  readonly start: number;
  readonly size: number;
}

/** All spools share one file. */
let descriptor: number | undefined;
let fileSize = 0;

/** A list of plain JSON that moves to a temporary file as it grows. With no room there, the rest stays in memory. */
export class Spool<T> implements Iterable<T> {
  length = 0;
  readonly #pages: Page[] = [];
  #held: T[] = [];

  constructor(items: Iterable<T> = []) {
    for (const item of items) this.add(item);
  }

  add(item: T): void {
    this.#held.push(item);
    this.length++;
    const page = this.#held.length === PAGE_ITEMS ? writePage(this.#held) : undefined;
    if (!page) return;
    this.#pages.push(page);
    this.#held = [];
  }

  *[Symbol.iterator](): Iterator<T> {
    for (const page of this.#pages) yield* readPage<T>(page);
    yield* this.#held;
  }
}

/** Returns nothing if the page could not be written whole. */
function writePage(items: readonly unknown[]): Page | undefined {
  const bytes = Buffer.from(JSON.stringify(items));
  const page = { start: fileSize, size: bytes.length };
  try {
    descriptor ??= openNamelessFile();
    if (writeSync(descriptor, bytes, 0, page.size, page.start) < page.size) return undefined;
  } catch {
    return undefined;
  }
  fileSize += page.size;
  return page;
}

function readPage<T>({ start, size }: Page): T[] {
  const bytes = Buffer.alloc(size);
  readSync(descriptor as number, bytes, 0, size, start);
  return JSON.parse(bytes.toString());
}

/** Nothing is left of it, however the process ends. */
function openNamelessFile(): number {
  const folder = mkdtempSync(join(tmpdir(), "bucket-cipher-"));
  try {
    return openSync(join(folder, "spool"), "w+");
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
