/** Saves one output to disk. */
import { chmodSync, statSync } from "node:fs";
import type { Meter } from "../../../client/caller.ts";
import type { Download } from "../../../client/find-output.ts";
import type { Opened, Selection } from "../../../client/reader/output-reader.ts";
import type { Readers } from "../../../client/readers.ts";
import { urlOf, withoutSuffix } from "../../../lib/contract/routing.ts";
import { countOf } from "../../../lib/contract/text.ts";
import { ownHeadersOf } from "../../../lib/provenance/carried.ts";
import { asOutput, type Provenance, resultOf } from "../../../lib/provenance/provenance.ts";
import { byRecency, recencyOf } from "../../../lib/provenance/recency.ts";
import { attributesIn } from "../../files/attributes.ts";
import { type KeyOptions, keyFilesOf, namesAKey } from "../../files/keys.ts";
import { refuseObstacles, refuseToOverwrite, statOf, writeLocally } from "../../files/output.ts";
import { type Saved, SavedFiles } from "../../files/saved-files.ts";
import { showsTime } from "../../files/times.ts";
import { pathFor } from "../../files/tree.ts";
import type { Summary } from "../../terminal/summary.ts";
import { inform, warn } from "../../terminal/terminal.ts";

export interface SaveOptions extends KeyOptions {
  readonly output: string;
  readonly skipUnchanged?: boolean;
  readonly raw?: boolean;
  /** Both ends are included, as in HTTP. */
  readonly range?: { readonly first: number; readonly last: number };
  readonly tail?: number;
}

export class Saver {
  readonly #readerOf: Readers;
  readonly #options: SaveOptions;
  readonly #saved = new SavedFiles();
  readonly #summary: Summary;

  constructor(readerOf: Readers, options: SaveOptions, summary: Summary) {
    this.#summary = summary;
    this.#readerOf = readerOf;
    this.#options = options;
  }

  /** `depth` is how many of the name's folders are made under `-o`. It is absent if `-o` is the file itself. */
  async save(download: Download, depth: number | undefined, meter: Meter): Promise<void> {
    const { key, route, object } = download;
    const { output, raw, skipUnchanged } = this.#options;
    const isInFolder = depth !== undefined;
    const path = isInFolder ? pathFor(output, lastParts(plainNameOf(download), depth + 1)) : output;
    refuseToOverwrite(path, keyFilesOf(this.#options), "a key file");
    const select = selectionOf(this.#options);
    const provenance = raw ? undefined : asOutput(object)?.provenance;
    const metadata = provenance ? ownHeadersOf(provenance.carried).metadata : object.metadata;
    const saved = { path, url: urlOf(object), uploadName: key, ...recencyOf(object) };
    // The size on record saves a call to KMS for each file that is skipped.
    const sizeOf = async (): Promise<number | undefined> =>
      provenance && !provenance.upload.cipher ? provenance.upload.size : (await this.#open(download)).size;

    // Most uploads have no `mtime` metadata, so the upload's own time is used.
    const { mtime = (saved.uploadedMs || object.modifiedMs) / 1000, mode } = attributesIn(metadata);

    if (skipUnchanged && statOf(path, 1)?.isFile()) {
      if (isInFolder) refuseObstacles(output, path);
      const stats = statSync(path, { bigint: true });
      if ((await showsTime(path, stats, mtime)) && Number(stats.size) === (await sizeOf())) {
        return void this.#install(saved, () => {
          narrowMode(path, Number(stats.mode), mode);
          this.#summary.unchanged++;
        });
      }
    }
    const content = raw ? this.#readerOf(route).raw(object, select) : (await this.#open(download)).read(select);
    let isSuperseded = false;
    await writeLocally(path, meter(content), {
      within: isInFolder ? output : undefined,
      // A range or raw ciphertext is not the original file, so it does not get that file's time and mode.
      ...(!raw && !select && { mtime, mode }),
      install: (rename) => {
        isSuperseded = !this.#install(saved, () => {
          rename();
          if (isInFolder) inform(`saved ${path}`);
        });
      },
    });
    if (!isSuperseded) this.#summary.done++;
    if (provenance) warnOfLeftOut(key, provenance);
  }

  #open({ route, object }: Download): Promise<Opened> {
    const reader = this.#readerOf(route);
    return !asOutput(object) && namesAKey(this.#options) ? reader.openForeign(object) : reader.open(object);
  }

  /** Synchronous, so that no other save can come between the check and `step`. Returns whether `step` ran. */
  #install(saved: Saved, step: () => void): boolean {
    const { path } = saved;
    const earlier = this.#saved.at(path);
    if (earlier && earlier.uploadName !== saved.uploadName) {
      throw new Error(
        `${saved.url} and ${earlier.url} would both be saved as ${path}; get this one alone, with -o FILE`,
      );
    }
    // One upload's name can have several outputs, which different settings named. The newest counts.
    if (earlier && byRecency(earlier, saved) > 0) {
      this.#summary.skip(`skipped ${saved.url}, since ${earlier.url} is newer`);
      return false;
    }
    step();
    this.#saved.add(saved);
    return true;
  }
}

/** A file that was made private since it was last fetched becomes so here too, if the disk has modes. */
function narrowMode(path: string, current: number, recorded = 0o777): void {
  const othersOnly = 0o077 & ~recorded;
  try {
    if (current & othersOnly) chmodSync(path, current & ~othersOnly);
  } catch {
    // The file keeps its mode.
  }
}

function warnOfLeftOut(key: string, { withheld, dropped }: Provenance): void {
  if (withheld) warn(`${key}: its output lacks metadata that looked like a digest: ${withheld.join(", ")}`);
  if (dropped) warn(`${key}: its output lacks ${countOf(dropped, "metadata field")} that did not fit`);
}

function lastParts(name: string, count: number): string {
  return name.split("/").slice(-count).join("/");
}

/** A file is named as its plaintext was: an upload by its name in the inbox, a decrypted file without `.gpg`. */
function plainNameOf({ route, key, object }: Download): string {
  const output = asOutput(object);
  const result = output ? resultOf(output.provenance) : "encrypted";
  if (result === "encrypted" || !route) return key;
  return withoutSuffix(route, key) + (result === "decrypted" ? route.outputSuffix : "");
}

export function selectionOf({ range, tail }: SaveOptions): Selection | undefined {
  if (tail !== undefined) return (size) => ({ start: Math.max(0, size - tail), end: size });
  if (!range) return undefined;
  return (size) => {
    if (range.first >= size) throw new Error(`the range starts past the end: it has ${countOf(size, "byte")}`);
    return { start: range.first, end: Math.min(range.last + 1, size) };
  };
}
