/** Lists that may be too long for memory. This is the only code that spills to the disk. */
import { close, mkdtempSync, openSync, readSync, rmSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const PAGE_ITEMS = 250;

/** Where some items are in the temporary file. */
interface Page {
  readonly start: number;
  readonly size: number;
}

const closeWhenUnused = new FinalizationRegistry<number>((descriptor) => close(descriptor, () => {}));

/** A temporary file, made when it is first needed. Several spools can share one. */
export class SpoolFile {
  #descriptor?: number;
  #size = 0;

  /** Returns undefined if the page could not be written whole. */
  write(items: readonly unknown[]): Page | undefined {
    const bytes = Buffer.from(JSON.stringify(items));
    const page = { start: this.#size, size: bytes.length };
    try {
      this.#descriptor ??= this.#open();
      if (writeSync(this.#descriptor, bytes, 0, page.size, page.start) < page.size) return undefined;
    } catch {
      return undefined;
    }
    this.#size += page.size;
    return page;
  }

  read<T>({ start, size }: Page): T[] {
    const bytes = Buffer.alloc(size);
    readSync(this.#descriptor as number, bytes, 0, size, start);
    return JSON.parse(bytes.toString());
  }

  /** The file loses its name at once, so nothing is left of it however the process ends. */
  #open(): number {
    const folder = mkdtempSync(join(tmpdir(), "bucket-cipher-"));
    try {
      const descriptor = openSync(join(folder, "spool"), "w+");
      closeWhenUnused.register(this, descriptor);
      return descriptor;
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }
}

/** A list of plain JSON that moves to a temporary file as it grows. With no room there, the rest stays in memory. */
export class Spool<T> implements Iterable<T> {
  length = 0;
  readonly #file: SpoolFile;
  readonly #pages: Page[] = [];
  #held: T[] = [];
  #lastRead?: { readonly page: Page; readonly items: T[] };

  constructor(items: Iterable<T> = [], file = new SpoolFile()) {
    this.#file = file;
    for (const item of items) this.add(item);
  }

  add(item: T): void {
    this.#held.push(item);
    this.length++;
    const page = this.#held.length === PAGE_ITEMS ? this.#file.write(this.#held) : undefined;
    if (!page) return;
    this.#pages.push(page);
    this.#held = [];
  }

  at(index: number): T | undefined {
    const page = this.#pages[Math.floor(index / PAGE_ITEMS)];
    if (!page) return this.#held[index - this.#pages.length * PAGE_ITEMS];
    if (this.#lastRead?.page !== page) this.#lastRead = { page, items: this.#file.read(page) };
    return this.#lastRead.items[index % PAGE_ITEMS];
  }

  *[Symbol.iterator](): Iterator<T> {
    for (const page of this.#pages) yield* this.#file.read<T>(page);
    yield* this.#held;
  }
}
