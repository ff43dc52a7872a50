import { type Deployment, type DeploymentOptions, findDeployment } from "../../client/stack/deployment.ts";
import type { DeployedRoute } from "../../client/stack/routes.ts";
import { asUpload, filterOf, formsOf, outputAddress, type RoutedName, type Routes } from "../../client/stack/routes.ts";
import type { Arrival } from "../../client/upload/output-watch.ts";
import { isUnchanged } from "../../client/upload/unchanged.ts";
import { memoryToUpload, type Uploaded, uploadFile } from "../../client/upload/upload.ts";
import { type Arrivals, prepareToWait } from "../../client/upload/waiting.ts";
import { each } from "../../client/walk/each.ts";
import { Spool } from "../../client/walk/spool.ts";
import { formatBytes } from "../../lib/contract/byte-count.ts";
import { isFolderMarker, pickRoute, urlOf, whyMisspelt } from "../../lib/contract/routing.ts";
import { refuseWhatWillNotFit } from "../../local/capacity.ts";
import { STANDARD_STREAM } from "../files/input.ts";
import { withoutUnwantedKeys } from "../files/private-keys.ts";
import { type FoundFiles, findFiles, type LocalFile, totalSize, withoutRepeats } from "../files/tree.ts";
import { AlreadyReported, explain, UsageError } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { suggest } from "../terminal/invocation.ts";
import { withClock } from "../terminal/progress.ts";
import { complain, countOf, say, warn } from "../terminal/terminal.ts";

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
  const deployment = await findDeployment(options);
  const all = await named(found.files, deployment, options.prefix);
  const { changed, undecided } = options.skipUnchanged
    ? await withoutUnchanged(deployment, all)
    : { changed: all, undecided: 0 };
  const files = await withoutUnwantedKeys(changed);
  if (options.local) refuseWhatWillNotFit(files);

  const keys = options.wait ? Array.from(files, ({ key }) => key) : undefined;
  const arrivals = keys && (await prepareToWait(deployment, keys));
  onInterruptSay("only what is named here was uploaded");
  const uploads: Uploaded[] = [];
  const failed = await uploadFiles(deployment, files, (upload) => {
    say(`uploaded ${upload.key} (${formatBytes(upload.size)})`);
    if (arrivals) uploads.push(upload);
  });
  let hasFailed = found.isIncomplete || undecided + failed > 0;
  if (arrivals && uploads.length > 0) {
    onInterruptSay("stopped waiting; the uploads are in the inbox, and will still get their outputs");
    if (!process.stderr.isTTY) say(`waiting for ${countOf(uploads.length, "output")}…`);
    await waitFor(arrivals, uploads, options.timeout, (arrival) => {
      if ("failure" in arrival) complain(`${arrival.key}: ${arrival.failure}`);
      else say(`${arrival.done} ${urlOf(outputAddress(withRoute(deployment, arrival)))}`);
      hasFailed ||= "failure" in arrival;
    });
  }
  if (hasFailed) throw new AlreadyReported();
}

async function withoutUnchanged(
  deployment: Deployment,
  files: Spool<LocalFile>,
): Promise<{ changed: Spool<LocalFile>; undecided: number }> {
  const changed = new Spool<LocalFile>();
  let undecided = 0;
  await each(files, {
    verb: "comparing",
    nameOf: ({ key }) => key,
    work: (file) => isUnchanged(deployment, withRoute(deployment, file)),
    report(isSame, file) {
      if (!isSame) changed.add(file);
    },
    reportFailure(error, file) {
      if (!withRoute(deployment, file).route.deliverOnce) return changed.add(file);
      undecided++;
      complain(`${file.key}: not sent, because it may have been delivered already: ${explain(error)}`);
    },
  });
  say(`passed over ${countOf(files.length - changed.length - undecided, "unchanged file")}`);
  return { changed, undecided };
}

/** Returns how many failed, having named them. */
export function uploadFiles(
  deployment: Deployment,
  files: Iterable<LocalFile>,
  onUploaded: (upload: Uploaded) => void,
): Promise<number> {
  return each(files, {
    verb: "uploading",
    totalBytes: totalSize(files),
    nameOf: ({ key }) => key,
    memoryFor: memoryToUpload,
    work: async (file, meter) => onUploaded(await uploadFile(deployment, file, meter)),
  });
}

export function waitFor(
  arrivals: Arrivals,
  uploads: Uploaded[],
  timeoutSeconds: number | undefined,
  onArrival: (arrival: Arrival) => void,
): Promise<void> {
  let pending = uploads.length;
  return withClock(
    () => `waiting for ${countOf(pending, "output")}`,
    async () => {
      for await (const arrival of arrivals(uploads, timeoutSeconds)) {
        pending--;
        onArrival(arrival);
      }
    },
  );
}

async function whatToUpload(paths: string[], name: string | undefined): Promise<FoundFiles> {
  const isPiped = paths.includes(STANDARD_STREAM);
  if (!isPiped && name === undefined) return findFiles(paths);
  if (!isPiped || !name || paths.length > 1) {
    throw new UsageError("standard input goes alone, and needs a name: put - --name NAME");
  }
  return { files: new Spool([{ path: STANDARD_STREAM, key: name }]), isIncomplete: false };
}

/** Where there is one route to go to, its prefix is put before each name. */
export async function named(
  found: Iterable<LocalFile>,
  deployment: Routes,
  prefix?: string,
): Promise<Spool<LocalFile>> {
  const only = deployment.chosen.length === 1 ? deployment.chosen[0] : undefined;
  const files = new Spool<LocalFile>();
  for (const file of found) {
    const key = prefix === undefined ? underPrefix(file.key, only) : prefix + file.key;
    const isInFolder = file.path !== STANDARD_STREAM && file.key.includes("/");
    const isIgnored = isInFolder && pickRoute(deployment.routes, key) === "ignored";
    if (isIgnored || isFolderMarker({ key, size: file.size ?? 1 })) {
      say(`passed over ${file.path}, which the pipeline ignores`);
    } else if (asUpload(deployment, key)) {
      files.add({ ...file, key });
    } else {
      const cause = whyMisspelt(deployment.routes, key) ?? whyNotTaken(only);
      throw new UsageError(`${key} would never be encrypted or decrypted: ${cause}`);
    }
  }
  const [first] = files;
  if (prefix && !prefix.endsWith("/") && first) {
    warn(`--prefix has no / at its end, so names will look like ${first.key}; for a folder, use --prefix ${prefix}/`);
  }
  // A route's prefix can make two names the same: `x` becomes `bank/x`, and `bank/x` stays.
  return withoutRepeats(files);
}

/** `named` has made sure that there is one. */
export function withRoute<T extends { readonly key: string }>(deployment: Routes, file: T): T & RoutedName {
  return { ...file, ...(asUpload(deployment, file.key) as RoutedName) };
}

function underPrefix(key: string, route: DeployedRoute | undefined): string {
  if (!route) return key;
  // A folder that is called as a named route's prefix already has it, if perhaps in another Unicode form.
  const own = route.name && formsOf(route.prefix).find((form) => key.startsWith(form));
  return route.prefix + key.slice(own ? own.length : 0);
}

function whyNotTaken(route: DeployedRoute | undefined): string {
  if (!route) return `no route takes it; choose one with --route, and see ${suggest("routes")}`;
  const taker = route.name ? `route ${route.name}` : "this stack";
  return `${taker} takes only ${filterOf(route)}; leave it out`;
}
