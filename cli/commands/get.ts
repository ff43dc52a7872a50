import type { Bytes } from "../../functions/cipher/cipher.ts";
import { inboxKeyOf, isFolderMarker, outputKeyOf } from "../../functions/contract/routing.ts";
import type { StoredObject } from "../../functions/transfer/head.ts";
import { type Deployment, type DeploymentOptions, findDeployment } from "../deployment/deployment.ts";
import { Downloader, type Selection } from "../deployment/downloading.ts";
import { type Entry, listOutputs } from "../deployment/listing.ts";
import { STANDARD_STREAM } from "../files/input.ts";
import { type KeyOptions, keyFilesOf, loadKeys } from "../files/keys.ts";
import { refuseTerminal, refuseToOverwrite, statOf, writeOutput } from "../files/output.ts";
import { pathFor, totalSize } from "../files/walk.ts";
import { UsageError } from "../terminal/errors.ts";
import { say, withProgress } from "../terminal/terminal.ts";
import { countOf } from "../terminal/units.ts";
import { forEachObject } from "./each.ts";

export interface GetOptions extends DeploymentOptions, KeyOptions {
  readonly output: string;
  readonly raw?: boolean;
  /** Both ends are included, as in HTTP. */
  readonly range?: { readonly first: number; readonly last: number };
  readonly tail?: number;
}

interface Download extends Entry {
  readonly object?: StoredObject;
  /** The part of the key that becomes a path under the output folder. Absent if the output is the file itself. */
  readonly name?: string;
}

export async function get(keyOrPrefix: string, options: GetOptions): Promise<void> {
  const { output, raw } = options;
  if (raw) refuseTerminal(output);
  refuseToOverwrite(output, keyFilesOf(options), "a key file");
  const keys = await loadKeys(options);
  const deployment = await findDeployment(options);
  const downloader = new Downloader(deployment, keys);
  const select = selectionOf(options);
  const contentOf = (object: StoredObject): Bytes => {
    if (select) return raw ? downloader.read(object, select(object.size)) : downloader.plaintextRange(object, select);
    return raw ? downloader.ciphertext(object) : downloader.plaintext(object);
  };

  const one = await findOne(deployment, downloader, keyOrPrefix, output);
  const downloads = one ? [one] : await findMany(deployment, keyOrPrefix, options);
  const total = select || output === STANDARD_STREAM ? 0 : totalSize(downloads);
  await withProgress("downloading", total, (meter) =>
    forEachObject(downloads, async ({ key, name, object }) => {
      const path = name === undefined ? output : pathFor(output, name);
      refuseToOverwrite(path, keyFilesOf(options), "a key file");
      object ??= await downloader.findOutput(outputKeyOf(deployment.routing, key));
      if (!object) throw new Error("deleted since it was listed");
      await writeOutput(path, meter(contentOf(object)), { makeFolders: name !== undefined });
      if (name !== undefined) say(`saved ${path}`);
    }),
  );
}

/** Takes the key as it was in the inbox, or as it is in the output bucket. */
async function findOne(
  { routing }: Deployment,
  downloader: Downloader,
  asked: string,
  output: string,
): Promise<Download | undefined> {
  if (asked === "") return undefined;
  for (const key of new Set([asked, inboxKeyOf(routing, asked)])) {
    const object = key ? await downloader.findOutput(outputKeyOf(routing, key)) : undefined;
    if (!key || !object || isFolderMarker(object)) continue;
    const isFolder = output.endsWith("/") || statOf(output, 1)?.isDirectory();
    return { key, size: object.size, object, name: isFolder ? key.slice(key.lastIndexOf("/") + 1) : undefined };
  }
  return undefined;
}

/** `photos` means the folder `photos/` if there is one, and otherwise every key that starts so. */
async function findMany(deployment: Deployment, asked: string, options: GetOptions): Promise<Download[]> {
  const entries: Entry[] = [];
  for await (const entry of listOutputs(deployment, asked)) entries.push(entry);
  if (entries.length === 0) {
    throw new Error(`no output at or under "${asked}"; if it was just uploaded, see \`bucket-cipher status\``);
  }
  const inFolder = asked.endsWith("/") || asked === "" ? [] : entries.filter(({ key }) => key.startsWith(`${asked}/`));
  const [matches, start] = inFolder.length > 0 ? [inFolder, asked.length + 1] : [entries, asked.lastIndexOf("/") + 1];
  const matched = `"${asked}" is not a key but a prefix of ${countOf(matches.length, "object")}`;
  if (selectionOf(options)) throw new UsageError(`${matched}; --range and --tail take one key`);
  if (options.output === STANDARD_STREAM) throw new UsageError(`${matched}; name a folder for them with -o`);
  return matches.map((entry) => ({ ...entry, name: entry.key.slice(start) }));
}

function selectionOf({ range, tail }: GetOptions): Selection | undefined {
  if (tail !== undefined) return (size) => ({ start: Math.max(0, size - tail), end: size });
  if (!range) return undefined;
  return (size) => {
    if (range.first >= size) throw new Error(`the range starts past the end: it has ${countOf(size, "byte")}`);
    return { start: range.first, end: Math.min(range.last + 1, size) };
  };
}
