import { UNMETERED } from "../../../client/caller.ts";
import { UsageError } from "../../../client/errors.ts";
import { type Download, downloadAll, findWanted } from "../../../client/find-output.ts";
import { readersFor } from "../../../client/readers.ts";
import type { OutputBuckets } from "../../../client/stack/deployment.ts";
import { each } from "../../../client/walk/each.ts";
import { LeftOut } from "../../../client/walk/left-out.ts";
import { type DeploymentOptions, findOutputs } from "../../deployment.ts";
import { STANDARD_STREAM } from "../../files/input.ts";
import { keyFilesOf, loadKeyring } from "../../files/keys.ts";
import { refuseTerminal, refuseToOverwrite, statOf } from "../../files/output.ts";
import { suggest } from "../../terminal/invocation.ts";
import { reportFailures } from "../../terminal/outcomes.ts";
import { type ObjectCount, withObjectCount } from "../../terminal/progress.ts";
import { Summary, type SummaryOptions } from "../../terminal/summary.ts";
import { reportLeftOut } from "../../terminal/walk-notes.ts";
import { type SaveOptions, Saver, selectionOf } from "./saver.ts";

export interface GetOptions extends DeploymentOptions, SaveOptions, SummaryOptions {
  readonly versionId?: string;
}

interface Getting {
  readonly buckets: OutputBuckets;
  readonly saver: Saver;
  readonly options: GetOptions;
  readonly summary: Summary;
}

export async function get(asked: string, options: GetOptions): Promise<void> {
  const { output, raw, versionId, skipUnchanged } = options;
  if (raw) refuseTerminal(output);
  if (skipUnchanged && output === STANDARD_STREAM)
    throw new UsageError("--skip-unchanged needs a file or a folder; name it with -o");
  if (options.json && output === STANDARD_STREAM)
    throw new UsageError("--json needs a file or a folder; name it with -o");
  refuseToOverwrite(output, keyFilesOf(options), "a key file");
  const keyring = await loadKeyring(options);
  const [buckets, name] = await findOutputs(asked, options);
  const readerOf = readersFor(buckets, keyring, options);
  const wanted = await findWanted(buckets, name, versionId);
  if (!wanted) throw new Error(`no output at or under "${name}"; if it was just uploaded, see ${suggest("status")}`);

  const summary = new Summary("saved", options);
  const getting = { buckets, saver: new Saver(readerOf, options, summary), options, summary };
  await summary.after(() =>
    wanted.kind === "one" ? getOne(getting, wanted.download) : getAll(getting, name, wanted.prefix),
  );
}

function getOne({ buckets, saver, options, summary }: Getting, download: Download): Promise<void> {
  const { output } = options;
  const isFolder = output.endsWith("/") || statOf(output, 1)?.isDirectory();
  async function save({ meter }: Pick<ObjectCount, "meter">): Promise<void> {
    const work = (): Promise<void> => saver.save(download, isFolder ? 0 : undefined, meter);
    return reportFailures(each(buckets, [download], { work }), summary);
  }
  const isQuiet = selectionOf(options) || output === STANDARD_STREAM;
  return isQuiet ? save({ meter: UNMETERED }) : withObjectCount("downloading", save, download.object.size);
}

async function getAll({ buckets, saver, options, summary }: Getting, name: string, prefix: string): Promise<void> {
  const matched = `"${name}" is not an object's name but a prefix`;
  if (selectionOf(options)) throw new UsageError(`${matched}; --range and --tail take one object`);
  if (options.output === STANDARD_STREAM) throw new UsageError(`${matched}; name a folder for its objects with -o`);
  const leftOut = new LeftOut();
  const willRead = options.skipUnchanged ? "perhaps" : "surely";
  await withObjectCount("downloading", ({ meter, count }) => {
    const save = (download: Download, depth: number): Promise<void> => saver.save(download, depth, meter);
    return reportFailures(downloadAll(buckets, prefix, { leftOut, willRead }, save), summary, count);
  });
  reportLeftOut(leftOut);
}
