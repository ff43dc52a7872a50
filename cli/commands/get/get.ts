import { type Download, downloadOf, findWanted, type Wanted } from "../../../client/find-output.ts";
import { readersFor } from "../../../client/readers.ts";
import { type DeploymentOptions, findOutputs, type OutputBuckets } from "../../../client/stack/deployment.ts";
import { formsOfName, spellingsOf } from "../../../client/stack/routes.ts";
import { each, memoryToDownload } from "../../../client/walk/each.ts";
import { lookIfShown, questionOf } from "../../../client/walk/look.ts";
import { walkOutputs } from "../../../client/walk/walk.ts";
import { STANDARD_STREAM } from "../../files/input.ts";
import { keyFilesOf, loadKeyring } from "../../files/keys.ts";
import { refuseTerminal, refuseToOverwrite, statOf } from "../../files/output.ts";
import { AlreadyReported, UsageError } from "../../terminal/errors.ts";
import { suggest } from "../../terminal/invocation.ts";
import { type SaveOptions, Saver, selectionOf } from "./saver.ts";

export interface GetOptions extends DeploymentOptions, SaveOptions {
  readonly versionId?: string;
}

interface Getting {
  readonly buckets: OutputBuckets;
  readonly saver: Saver;
  readonly options: GetOptions;
}

export async function get(asked: string, options: GetOptions): Promise<void> {
  const { output, raw, versionId, skipUnchanged } = options;
  if (raw) refuseTerminal(output);
  if (skipUnchanged && output === STANDARD_STREAM)
    throw new UsageError("--skip-unchanged needs a file or a folder; name it with -o");
  refuseToOverwrite(output, keyFilesOf(options), "a key file");
  const keyring = await loadKeyring(options);
  const [buckets, name] = await findOutputs(asked, options);
  const readerOf = readersFor(buckets, keyring, options.kmsKey);
  let wanted: Wanted | undefined;
  for (const form of formsOfName(buckets, name)) wanted ??= await findWanted(buckets, readerOf, form, versionId);
  if (!wanted) throw new Error(`no output at or under "${name}"; if it was just uploaded, see ${suggest("status")}`);

  const getting = { buckets, saver: new Saver(readerOf, options), options };
  const saving = "download" in wanted ? getOne(getting, wanted.download) : getAll(getting, name, wanted.prefix);
  if ((await saving.finally(() => getting.saver.close())) > 0) throw new AlreadyReported();
}

function getOne(getting: Getting, download: Download): Promise<number> {
  const { output } = getting.options;
  const isFolder = output.endsWith("/") || statOf(output, 1)?.isDirectory();
  const isQuiet = selectionOf(getting.options) || output === STANDARD_STREAM;
  return each([download], {
    verb: isQuiet ? undefined : "downloading",
    totalBytes: download.object.size,
    nameOf: ({ key }) => key,
    work: (_download, meter) => getting.saver.save(download, isFolder ? 0 : undefined, meter),
  });
}

async function getAll(getting: Getting, name: string, prefix: string): Promise<number> {
  const { buckets, options } = getting;
  const matched = `"${name}" is not an object's name but a prefix`;
  if (selectionOf(options)) throw new UsageError(`${matched}; --range and --tail take one object`);
  if (options.output === STANDARD_STREAM) throw new UsageError(`${matched}; name a folder for its objects with -o`);
  const question = questionOf(buckets, prefix);
  const failed = await each(walkOutputs(question), {
    verb: "downloading",
    nameOf: ({ key }) => key,
    memoryFor: ({ size }) => memoryToDownload({ size: 2 * size }),
    async work(listed, meter) {
      const object = await lookIfShown(question, listed, { willRead: options.skipUnchanged ? "perhaps" : "surely" });
      const download = object && downloadOf(buckets, object);
      if (download) await getting.saver.save(download, depthUnder(buckets, prefix, download), meter);
    },
  });
  question.leftOut.report();
  return failed;
}

/** How many of an object's folders lie below the prefix. */
function depthUnder(buckets: OutputBuckets, prefix: string, { key, object }: Download): number {
  const { ofUploads, ofOutputs } = spellingsOf(buckets, prefix);
  const restOf = (name: string, starts: string[]): string[] =>
    starts.filter((start) => name.startsWith(start)).map((start) => name.slice(start.length));
  const [rest = key] = [...restOf(key, ofUploads), ...restOf(object.key, ofOutputs)];
  return rest.split("/").length - 1;
}
