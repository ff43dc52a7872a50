import { UsageError } from "../../client/errors.ts";
import type { Deployment } from "../../client/stack/deployment.ts";
import { outputAddress } from "../../client/stack/routes.ts";
import { StatusFinder } from "../../client/status/status.ts";
import { UploadWatch } from "../../client/upload/arrival.ts";
import { type Comparison, compareWithPipeline } from "../../client/upload/unchanged.ts";
import { prepareToWait } from "../../client/upload/waiting.ts";
import { each } from "../../client/walk/each.ts";
import { Spool } from "../../client/walk/spool.ts";
import { formatBytes } from "../../lib/contract/byte-count.ts";
import { urlOf } from "../../lib/contract/routing.ts";
import { countOf } from "../../lib/contract/text.ts";
import { refuseWhatWillNotFit } from "../../local/capacity.ts";
import { type DeploymentOptions, deploymentFor } from "../deployment.ts";
import { isSameFile } from "../files/attributes.ts";
import { STANDARD_STREAM } from "../files/input.ts";
import { named, withRoute } from "../files/naming.ts";
import { withoutUnwantedKeys } from "../files/private-keys.ts";
import { type FoundFiles, findFiles, type LocalFile, statsOf } from "../files/tree.ts";
import { uploadFiles, waitForAll } from "../files/uploading.ts";
import { AlreadyReported, explain } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { withObjectCount } from "../terminal/progress.ts";
import { complain, say } from "../terminal/terminal.ts";

export interface PutOptions extends DeploymentOptions {
  readonly prefix?: string;
  readonly name?: string;
  readonly skipUnchanged?: boolean;
  readonly wait?: boolean;
  readonly timeout?: number;
}

export async function put(paths: string[], options: PutOptions): Promise<void> {
  if (options.timeout !== undefined && !options.wait) throw new UsageError("--timeout goes with --wait");
  const found = await whatToUpload(paths, options.name);
  const deployment = await deploymentFor(options);
  const all = await named(found.files, deployment, options.prefix);
  const { changed, undecided, watches } = options.skipUnchanged
    ? await withoutUnchanged(deployment, all, options)
    : { changed: all, undecided: 0, watches: [] };
  const files = await withoutUnwantedKeys(changed);
  if (options.local) refuseWhatWillNotFit(files);

  const waiter = options.wait && (await prepareToWait(deployment));
  onInterruptSay("only what is named here was uploaded");
  let failed = await uploadFiles(deployment, files, (uploaded) => {
    say(`uploaded ${uploaded.key} (${formatBytes(uploaded.size)})`);
    if (waiter) watches.push(new UploadWatch(withRoute(deployment, uploaded), { uploaded }));
  });
  if (waiter && watches.length > 0) {
    onInterruptSay("stopped waiting; the uploads are in the inbox, and will still get their outputs");
    if (!process.stderr.isTTY) say(`waiting for ${countOf(watches.length, "output")}…`);
    await waitForAll(waiter, watches, options.timeout, ({ name, isNew }, arrival) => {
      if (arrival.result !== "done") {
        failed++;
        complain(`${name.key}: ${arrival.cause}`);
      } else if (isNew) {
        say(`${arrival.action} ${urlOf(outputAddress(name))}`);
      }
    });
  }
  if (found.isIncomplete || undecided + failed > 0) throw new AlreadyReported();
}

/** With `--wait`, `watches` has the unchanged files whose uploads may have had no output yet. */
async function withoutUnchanged(
  deployment: Deployment,
  files: Spool<LocalFile>,
  { wait }: PutOptions,
): Promise<{ changed: Spool<LocalFile>; undecided: number; watches: UploadWatch[] }> {
  const finder = new StatusFinder(deployment);
  const changed = new Spool<LocalFile>();
  const watches: UploadWatch[] = [];
  let undecided = 0;
  async function work(file: LocalFile): Promise<Comparison> {
    if (file.size === undefined) return { isSame: false };
    const stats = await statsOf(file);
    return compareWithPipeline(finder, {
      ...withRoute(deployment, file),
      size: Number(stats.size),
      mtimeMs: Number(stats.mtimeMs),
      matches: (size, metadata) => isSameFile(stats, size, metadata),
    });
  }
  await withObjectCount("comparing", async ({ count }) => {
    for await (const outcome of each(deployment, files, { work })) {
      const name = withRoute(deployment, outcome.item);
      if (!outcome.isDone && name.route.deliverOnce) {
        undecided++;
        complain(`${name.key}: not sent, because it may have been delivered already: ${explain(outcome.error)}`);
      } else if (!outcome.isDone || !outcome.value.isSame) {
        changed.add(outcome.item);
      } else if (wait && !outcome.value.output) {
        watches.push(new UploadWatch(name, outcome.value));
      }
      count();
    }
  });
  say(`passed over ${countOf(files.length - changed.length - undecided, "unchanged file")}`);
  return { changed, undecided, watches };
}

async function whatToUpload(paths: string[], name: string | undefined): Promise<FoundFiles> {
  const isPiped = paths.includes(STANDARD_STREAM);
  if (!isPiped && name === undefined) return findFiles(paths);
  if (!isPiped || !name || paths.length > 1) {
    throw new UsageError("standard input goes alone, and needs a name: put - --name NAME");
  }
  return { files: new Spool([{ path: STANDARD_STREAM, key: name }]), isIncomplete: false };
}
