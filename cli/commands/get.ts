import type { Bytes } from "../../functions/cipher/cipher.ts";
import { httpStatus } from "../../functions/contract/aws-errors.ts";
import { isFolderMarker, urlOf, withoutSuffix } from "../../functions/contract/routing.ts";
import { asOutput, resultOf } from "../../functions/provenance/provenance.ts";
import type { StoredObject } from "../../functions/transfer/head.ts";
import type { OutputReader, Selection } from "../../reader/output-reader.ts";
import { type DeploymentOptions, findOutputs, type OutputPlace } from "../deployment/deployment.ts";
import { readersFor } from "../deployment/downloading.ts";
import { listEitherWay, type OutputEntry } from "../deployment/listing.ts";
import { type Named, outputAddress, readingsOf } from "../deployment/routes.ts";
import { STANDARD_STREAM } from "../files/input.ts";
import { type KeyOptions, keyFilesOf, loadKeyring } from "../files/keys.ts";
import { refuseTerminal, refuseToOverwrite, statOf, writeOutput } from "../files/output.ts";
import { pathFor, totalSize } from "../files/walk.ts";
import { AlreadyReported, UsageError } from "../terminal/errors.ts";
import { type Meter, withProgress } from "../terminal/progress.ts";
import { countOf, say } from "../terminal/terminal.ts";
import { forEachObject, memoryToDownload } from "./each.ts";

export interface GetOptions extends DeploymentOptions, KeyOptions {
  readonly output: string;
  readonly versionId?: string;
  readonly raw?: boolean;
  /** Both ends are included, as in HTTP. */
  readonly range?: { readonly first: number; readonly last: number };
  readonly tail?: number;
}

interface Download extends Named {
  readonly size: number;
  readonly object?: StoredObject;
  /** The start of the name that is left out of the file's path. Absent if `-o` is the file itself. */
  readonly folder?: string;
}

type Readers = ReturnType<typeof readersFor>;

export async function get(asked: string, options: GetOptions): Promise<void> {
  const { output, raw } = options;
  if (raw) refuseTerminal(output);
  refuseToOverwrite(output, keyFilesOf(options), "a key file");
  const keyring = await loadKeyring(options);
  const [place, name] = await findOutputs(asked, options);
  const readerOf = readersFor(place, keyring, options.kmsKey);
  const select = selectionOf(options);
  const contentOf = async (reader: OutputReader, object: StoredObject): Promise<Bytes> => {
    if (!raw) return reader.plaintext(object, select);
    return select ? reader.read(object, select(object.size)) : reader.stored(object);
  };

  const downloads = await findDownloads(place, readerOf, name, options);
  const downloadAll = (meter: Meter): Promise<boolean> =>
    forEachObject(downloads, memoryToDownload, async (download) => {
      const { folder, route } = download;
      const object = download.object ?? (await readerOf(route).find(outputAddress(download)));
      if (!object) throw new Error("deleted since it was listed");
      const path = folder === undefined ? output : pathFor(output, plainNameOf(download, object).slice(folder.length));
      refuseToOverwrite(path, keyFilesOf(options), "a key file");
      await writeOutput(path, meter(await contentOf(readerOf(route), object)), { makeFolders: folder !== undefined });
      if (folder !== undefined) say(`saved ${path}`);
    });
  const isQuiet = select || output === STANDARD_STREAM;
  const isComplete = await (isQuiet
    ? downloadAll((bytes) => bytes)
    : withProgress("downloading", totalSize(downloads), downloadAll));
  if (!isComplete) throw new AlreadyReported();
}

/** A file is named as its plaintext was: an upload by its name in the inbox, a decrypted file without `.gpg`. */
function plainNameOf({ route, key }: Named, object: StoredObject): string {
  const output = asOutput(object);
  const result = output ? resultOf(output.provenance) : "encrypted";
  if (result === "encrypted") return key;
  return withoutSuffix(route, key) + (result === "decrypted" ? route.outputSuffix : "");
}

/** Takes the name as it was in the inbox, or as it is in the output bucket. Failing both, it is a prefix. */
async function findDownloads(
  place: OutputPlace,
  readerOf: Readers,
  asked: string,
  options: GetOptions,
): Promise<Download[]> {
  const { output, versionId } = options;
  const tried = new Set<string>();
  let denial: unknown;
  for (const reading of asked ? readingsOf(place, asked) : []) {
    const url = urlOf(outputAddress(reading));
    if (tried.has(url)) continue;
    tried.add(url);
    // To someone who may list only one route, S3 denies a name that is not there.
    const object = await readerOf(reading.route)
      .find({ ...outputAddress(reading), versionId })
      .catch((error) => {
        if (httpStatus(error) !== 403) throw error;
        denial ??= error;
      });
    if (!object || isFolderMarker(object)) continue;
    const isFolder = output.endsWith("/") || statOf(output, 1)?.isDirectory();
    return [{ ...reading, size: object.size, object, folder: isFolder ? folderOf(reading.key) : undefined }];
  }
  if (versionId !== undefined) throw denial ?? new Error(`"${asked}" has no version ${versionId}`);

  const entries = await listEitherWay(place, asked).catch((error) => Promise.reject(denial ?? error));
  const matches =
    denial && entries.some(({ key, outputKey }) => [key, outputKey].includes(asked)) ? [] : inFolders(entries);
  if (matches.length === 0) {
    throw (
      denial ?? new Error(`no output at or under "${asked}"; if it was just uploaded, see \`bucket-cipher status\``)
    );
  }
  const matched = `"${asked}" is not an object's name but a prefix of ${countOf(matches.length, "object")}`;
  if (selectionOf(options)) throw new UsageError(`${matched}; --range and --tail take one object`);
  if (output === STANDARD_STREAM) throw new UsageError(`${matched}; name a folder for them with -o`);
  return matches;
}

/** `photos` means the folder `photos/` if there is one, and otherwise every name that starts so. */
function inFolders(entries: OutputEntry[]): Download[] {
  const inside = entries.filter(
    ({ key, start }) => start !== "" && !start.endsWith("/") && key.startsWith(`${start}/`),
  );
  return inside.length > 0
    ? inside.map((entry) => ({ ...entry, folder: `${entry.start}/` }))
    : entries.map((entry) => ({ ...entry, folder: folderOf(entry.start) }));
}

function folderOf(key: string): string {
  return key.slice(0, key.lastIndexOf("/") + 1);
}

function selectionOf({ range, tail }: GetOptions): Selection | undefined {
  if (tail !== undefined) return (size) => ({ start: Math.max(0, size - tail), end: size });
  if (!range) return undefined;
  return (size) => {
    if (range.first >= size) throw new Error(`the range starts past the end: it has ${countOf(size, "byte")}`);
    return { start: range.first, end: Math.min(range.last + 1, size) };
  };
}
