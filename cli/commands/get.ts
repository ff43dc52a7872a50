import { type Bytes, PLAINTEXT } from "../../functions/cipher/cipher.ts";
import { inboxKeyOf, isFolderMarker } from "../../functions/contract/routing.ts";
import type { StoredObject } from "../../functions/transfer/head.ts";
import { FIELD } from "../../functions/transfer/metadata.ts";
import type { OutputReader, Selection } from "../../reader/output-reader.ts";
import { type DeploymentOptions, findOutputs, type OutputPlace } from "../deployment/deployment.ts";
import { outputAddress, readerFor } from "../deployment/downloading.ts";
import { listEitherWay } from "../deployment/listing.ts";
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
  readonly raw?: boolean;
  /** Both ends are included, as in HTTP. */
  readonly range?: { readonly first: number; readonly last: number };
  readonly tail?: number;
}

interface Download {
  /** Its name in the inbox. */
  readonly key: string;
  readonly size: number;
  readonly object?: StoredObject;
  /** The start of the name that is left out of the file's path. Absent if `-o` is the file itself. */
  readonly folder?: string;
}

export async function get(asked: string, options: GetOptions): Promise<void> {
  const { output, raw } = options;
  if (raw) refuseTerminal(output);
  refuseToOverwrite(output, keyFilesOf(options), "a key file");
  const keyring = await loadKeyring(options);
  const [place, name] = await findOutputs(asked, options);
  const reader = readerFor(place, keyring, options.kmsKey);
  const select = selectionOf(options);
  const contentOf = async (object: StoredObject): Promise<Bytes> => {
    if (!raw) return reader.plaintext(object, select);
    return select ? reader.read(object, select(object.size)) : reader.stored(object);
  };

  const one = await findOne(place, reader, name, output);
  const downloads = one ? [one] : await findMany(place, name, options);
  const downloadAll = (meter: Meter): Promise<boolean> =>
    forEachObject(downloads, memoryToDownload, async ({ key, folder, object }) => {
      object ??= await reader.find(outputAddress(place, key));
      if (!object) throw new Error("deleted since it was listed");
      const path = folder === undefined ? output : pathFor(output, fileNameOf(place, key, object, folder));
      refuseToOverwrite(path, keyFilesOf(options), "a key file");
      await writeOutput(path, meter(await contentOf(object)), { makeFolders: folder !== undefined });
      if (folder !== undefined) say(`saved ${path}`);
    });
  const isQuiet = select || output === STANDARD_STREAM;
  const isComplete = await (isQuiet
    ? downloadAll((bytes) => bytes)
    : withProgress("downloading", totalSize(downloads), downloadAll));
  if (!isComplete) throw new AlreadyReported();
}

/** A file is named as its plaintext was: an upload by its name in the inbox, a decrypted file without `.gpg`. */
function fileNameOf({ routing }: OutputPlace, key: string, { metadata }: StoredObject, folder: string): string {
  const name = key.slice(folder.length);
  if (metadata[FIELD.cipher] !== PLAINTEXT.cipher) return name;
  return name.slice(0, name.length - (routing.stripSuffix ? routing.suffix.length : 0)) + routing.outputSuffix;
}

/** Takes the name as it was in the inbox, or as it is in the output bucket. */
async function findOne(
  place: OutputPlace,
  reader: OutputReader,
  asked: string,
  output: string,
): Promise<Download | undefined> {
  if (asked === "") return undefined;
  for (const key of new Set([asked, inboxKeyOf(place.routing, asked)])) {
    const address = key ? outputAddress(place, key) : undefined;
    const object = address && inboxKeyOf(place.routing, address.key) === key ? await reader.find(address) : undefined;
    if (!key || !object || isFolderMarker(object)) continue;
    const isFolder = output.endsWith("/") || statOf(output, 1)?.isDirectory();
    return { key, size: object.size, object, folder: isFolder ? folderOf(key) : undefined };
  }
  return undefined;
}

/** `photos` means the folder `photos/` if there is one, and otherwise every name that starts so. */
async function findMany(place: OutputPlace, asked: string, options: GetOptions): Promise<Download[]> {
  const entries = await listEitherWay(place, asked);
  const [first] = entries;
  if (!first) {
    throw new Error(`no output at or under "${asked}"; if it was just uploaded, see \`bucket-cipher status\``);
  }

  const { routing } = place;
  const isInboxName = first.key.startsWith(asked);
  const start = isInboxName
    ? asked
    : (routing.stripPrefix ? routing.prefix : "") + asked.slice(routing.outputPrefix.length);
  const inFolder = start.endsWith("/") || start === "" ? [] : entries.filter(({ key }) => key.startsWith(`${start}/`));
  const [matches, folder] = inFolder.length > 0 ? [inFolder, `${start}/`] : [entries, folderOf(start)];
  const matched = `"${asked}" is not an object's name but a prefix of ${countOf(matches.length, "object")}`;
  if (selectionOf(options)) throw new UsageError(`${matched}; --range and --tail take one object`);
  if (options.output === STANDARD_STREAM) throw new UsageError(`${matched}; name a folder for them with -o`);
  return matches.map(({ key, size }) => ({ key, size, folder }));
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
