import { UsageError } from "../../client/errors.ts";
import { formerKeysCheck } from "../../client/stack/current-keys.ts";
import type { Deployment } from "../../client/stack/deployment.ts";
import { outputAddress } from "../../client/stack/routes.ts";
import { StatusFinder } from "../../client/status/status.ts";
import { UploadWatch } from "../../client/upload/arrival.ts";
import { type Comparison, compareWithPipeline } from "../../client/upload/unchanged.ts";
import { prepareToWait, type Waiter } from "../../client/upload/waiting.ts";
import { each } from "../../client/walk/each.ts";
import { Spool } from "../../client/walk/spool.ts";
import { formatBytes } from "../../lib/contract/byte-count.ts";
import { urlOf } from "../../lib/contract/routing.ts";
import { countOf } from "../../lib/contract/text.ts";
import { refuseWhatWillNotFit } from "../../local/capacity.ts";
import { type DeploymentOptions, deploymentFor } from "../deployment.ts";
import { isUploadOf } from "../files/attributes.ts";
import { STANDARD_STREAM } from "../files/input.ts";
import { named, withRoute } from "../files/naming.ts";
import { withoutUnwantedKeys } from "../files/private-keys.ts";
import { type FindOptions, findFiles, type LocalFile, statsOf } from "../files/tree.ts";
import { uploadFiles, waitForAll } from "../files/uploading.ts";
import { explain } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { suggest } from "../terminal/invocation.ts";
import { withObjectCount } from "../terminal/progress.ts";
import { Summary, type SummaryOptions } from "../terminal/summary.ts";
import { inform, warn } from "../terminal/terminal.ts";

export interface PutOptions extends DeploymentOptions, FindOptions, SummaryOptions {
  readonly prefix?: string;
  readonly name?: string;
  readonly wait?: boolean;
  readonly timeout?: number;
}

export async function put(paths: string[], options: PutOptions): Promise<void> {
  if (options.timeout !== undefined && !options.wait) throw new UsageError("--timeout goes with --wait");
  const summary = new Summary("uploaded", options);
  await summary.after(async () => {
    const found = await whatToUpload(paths, options, summary);
    const deployment = await deploymentFor(options);
    const all = await named(found, deployment, summary, options.prefix);
    const { changed, watches } = options.skipUnchanged
      ? await withoutUnchanged(deployment, all, options, summary)
      : { changed: all, watches: [] };
    const files = await withoutUnwantedKeys(changed, summary);
    if (options.local) refuseWhatWillNotFit(files);

    const waiter = options.wait && (await prepareToWait(deployment));
    onInterruptSay(`only ${options.quiet ? "some files were" : "what is named here was"} uploaded`);
    await uploadFiles(deployment, files, summary, (uploaded) => {
      summary.done++;
      inform(`uploaded ${uploaded.key} (${formatBytes(uploaded.size)})`);
      if (waiter) watches.push(new UploadWatch(withRoute(deployment, uploaded), { uploaded }));
    });
    if (waiter && watches.length > 0) await waitForOutputs(waiter, watches, options, summary);
    if (summary.formerKeys > 0) {
      const files = countOf(summary.formerKeys, "unchanged file");
      warn(`${files} had outputs under former keys; ${suggest("rekey")} re-encrypts them to the current keys`);
    }
  });
}

function waitForOutputs(
  waiter: Waiter,
  watches: UploadWatch[],
  { timeout }: PutOptions,
  summary: Summary,
): Promise<void> {
  onInterruptSay("stopped waiting; the uploads are in the inbox, and will still get their outputs");
  if (!process.stderr.isTTY) inform(`waiting for ${countOf(watches.length, "output")}…`);
  return waitForAll(waiter, watches, timeout, ({ name, isNew }, arrival) => {
    if (arrival.result !== "done") {
      // Each file is counted once.
      summary[isNew ? "done" : "unchanged"]--;
      summary.fail(`${name.key}: ${arrival.cause}`);
    } else if (isNew) {
      inform(`${arrival.action} ${urlOf(outputAddress(name))}`);
    }
  });
}

/** With `--wait`, `watches` collects the unchanged files whose uploads may have no output yet. */
async function withoutUnchanged(
  deployment: Deployment,
  files: Spool<LocalFile>,
  { wait }: PutOptions,
  summary: Summary,
): Promise<{ changed: Spool<LocalFile>; watches: UploadWatch[] }> {
  const finder = new StatusFinder(deployment);
  const changed = new Spool<LocalFile>();
  const watches: UploadWatch[] = [];
  const isUnderFormerKeys = formerKeysCheck(deployment);
  // Under `deliverOnce` each comparison reads four buckets, and keeps connections to each.
  const atOnce = deployment.chosen.some(({ deliverOnce }) => deliverOnce) ? 16 : undefined;
  async function work(file: LocalFile): Promise<Comparison> {
    if (file.size === undefined) return { isSame: false };
    const stats = await statsOf(file);
    return compareWithPipeline(finder, {
      ...withRoute(deployment, file),
      size: Number(stats.size),
      mtimeMs: Number(stats.mtimeMs),
      matches: (size, metadata) => isUploadOf(stats, size, metadata),
    });
  }
  await withObjectCount("comparing", async ({ count }) => {
    for await (const outcome of each(deployment, files, { work, atOnce })) {
      const name = withRoute(deployment, outcome.item);
      if (!outcome.isDone && name.route.deliverOnce) {
        summary.fail(`${name.key}: not sent, because it may have been delivered already: ${explain(outcome.error)}`);
      } else if (!outcome.isDone || !outcome.value.isSame) {
        changed.add(outcome.item);
      } else {
        const { output } = outcome.value;
        summary.unchanged++;
        if (output && (await isUnderFormerKeys(name.route, output))) summary.formerKeys++;
        if (wait && !output) watches.push(new UploadWatch(name, outcome.value));
      }
      count();
    }
  });
  return { changed, watches };
}

async function whatToUpload(paths: string[], options: PutOptions, summary: Summary): Promise<Spool<LocalFile>> {
  const { name } = options;
  const isPiped = paths.includes(STANDARD_STREAM);
  if (!isPiped && name === undefined) return findFiles(paths, summary, options);
  if (!isPiped || !name || paths.length > 1) {
    throw new UsageError("standard input cannot be combined with files, and needs a name: put - --name NAME");
  }
  return new Spool([{ path: STANDARD_STREAM, key: name }]);
}
