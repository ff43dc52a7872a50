import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Meter } from "../../client/caller.ts";
import { UsageError } from "../../client/errors.ts";
import type { OutputReader } from "../../client/reader/output-reader.ts";
import { digestOf, readersFor } from "../../client/readers.ts";
import type { Deployment } from "../../client/stack/deployment.ts";
import { outputAddress, type RoutedName } from "../../client/stack/routes.ts";
import { UploadWatch } from "../../client/upload/arrival.ts";
import { prepareToWait } from "../../client/upload/waiting.ts";
import { each, memoryToDownload } from "../../client/walk/each.ts";
import { MissingKeyError } from "../../lib/cipher/cipher.ts";
import type { Keyring } from "../../lib/cipher/decryption.ts";
import { peekable } from "../../lib/cipher/streams.ts";
import { formatBytes } from "../../lib/contract/byte-count.ts";
import { asOutput, resultOf } from "../../lib/provenance/provenance.ts";
import type { StoredObject } from "../../lib/transfer/head.ts";
import { refuseWhatWillNotFit } from "../../local/capacity.ts";
import { localDeployment } from "../deployment.ts";
import { readInput } from "../files/input.ts";
import { keyFilesOf } from "../files/keys.ts";
import { named, withRoute } from "../files/naming.ts";
import { refuseToOverwrite, writeLocally } from "../files/output.ts";
import { findFiles, type LocalFile, pathFor, totalSize } from "../files/tree.ts";
import { uploadFiles, waitForAll } from "../files/uploading.ts";
import { DEFAULT_KEY_FILE, type LocalOptions, planLocal, startLocalPipeline } from "../local-pipeline.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { reportFailures } from "../terminal/outcomes.ts";
import { withObjectCount } from "../terminal/progress.ts";
import { Summary } from "../terminal/summary.ts";
import { say } from "../terminal/terminal.ts";

const SAMPLE = "Drop a file in the inbox, and get it back encrypted.\n";

export interface TryOptions extends LocalOptions {
  readonly output?: string;
  readonly route?: string;
}

export async function tryOut(paths: string[], options: TryOptions): Promise<void> {
  if (paths.length > 0) return tryFiles(paths, options);
  if (options.decrypt) throw new UsageError("--decrypt needs the encrypted files to try");
  if (options.config !== undefined) throw new UsageError("--config needs the files to try");

  const folder = await mkdtemp(join(tmpdir(), "bucket-cipher-"));
  try {
    await writeFile(join(folder, "sample.txt"), SAMPLE);
    await tryFiles([join(folder, "sample.txt")], options, { showBytes: true });
  } finally {
    await rm(folder, { recursive: true });
  }
}

async function tryFiles(paths: readonly string[], options: TryOptions, { showBytes = false } = {}): Promise<void> {
  const summary = new Summary("saved");
  const found = await findFiles(paths, summary);
  refuseWhatWillNotFit(found);
  const { plan, keyring, description, isXor } = await planLocal(options);
  const fannedOut = new Set<string | undefined>();
  const { endpoint, stop } = await startLocalPipeline(plan, options, 0, ({ result, key }) => {
    if (result === "fanned out") fannedOut.add(key);
  });
  try {
    const deployment = await localDeployment(endpoint, options.route);
    const files = Array.from(await named(found, deployment, summary), (file) => withRoute(deployment, file));
    const folderFor = ({ route }: RoutedName): string =>
      options.output ?? (route.action === "decrypt" ? "decrypted" : "encrypted");
    const savedAs = (file: RoutedName): string => pathFor(folderFor(file), outputAddress(file).key);
    const inputs = files.map(({ path }) => path);
    for (const file of files) {
      refuseToOverwrite(savedAs(file), inputs, "an input");
      refuseToOverwrite(savedAs(file), [...keyFilesOf(options), DEFAULT_KEY_FILE], "a key file");
    }

    say(`Running the pipeline on this machine, ${description}: inbox → queue → function → output`);
    const readerOf = readersFor(deployment, { ...keyring, pgpSigners: [] });
    const failures = await sendThrough(deployment, files);
    async function check(file: LocalFile & RoutedName, meter: Meter): Promise<void> {
      const reader = readerOf(file.route);
      const output = failures.has(file.key) ? undefined : asOutput(await reader.find(outputAddress(file)));
      if (!output) throw new Error(failures.get(file.key) ?? "it was not uploaded");
      const path = savedAs(file);
      await writeLocally(path, meter(reader.stored(output)), { within: folderFor(file) });
      const done = resultOf(output.provenance);
      const result = done === "encrypted" ? await checkRoundTrip(file.path, reader, output, keyring, options) : done;
      const how = fannedOut.has(file.key) ? "fanned out, " : "";
      say(`  ${file.key} (${formatBytes(file.size ?? 0)}) → ${path}: ${how}${result}`);
      if (showBytes) await showSample(path);
    }
    const checkAll = ({ meter }: { readonly meter: Meter }): Promise<void> =>
      reportFailures(
        each(deployment, files, { memoryFor: memoryToDownload, work: (file) => check(file, meter) }),
        summary,
      );
    await withObjectCount("checking", checkAll, totalSize(files));
    if (files.some(({ route }) => route.ageKmsKey)) {
      say("KMS was emulated, so no real KMS key opens these files.");
    }
    if (summary.failed > 0) throw new AlreadyReported();
  } finally {
    await stop();
  }
  if (isXor) {
    say("XOR is obfuscation, not encryption. For real secrets use age: see `keygen --age`.");
  }
}

async function showSample(path: string): Promise<void> {
  const start = await peekable(readInput(path)).peek(24);
  say(`    in:  ${SAMPLE.trim()}`);
  say(`    out: ${start.toString("hex")}…`);
}

async function checkRoundTrip(
  original: string,
  reader: OutputReader,
  output: StoredObject,
  keyring: Keyring,
  { config }: TryOptions,
): Promise<string> {
  try {
    if ((await digestOf(await reader.plaintext(output))) === (await digestOf(readInput(original)))) {
      return "round trip verified";
    }
  } catch (error) {
    if (!(error instanceof MissingKeyError)) throw error;
    if (keyring.identities.length + keyring.pgpKeys.length === 0) return "no -i, so not decrypted";
    // With routes, we have our own private keys whether or not they are among the recipients.
    if (config !== undefined) return "encrypted to other keys than ours";
    throw error;
  }
  throw new Error(`its output does not decrypt to ${original}; was that changed meanwhile?`);
}

/** Runs files through the pipeline. Returns the cause of each failure, by name. */
async function sendThrough(deployment: Deployment, files: LocalFile[]): Promise<Map<string, string>> {
  const waiter = await prepareToWait(deployment);
  const failures = new Map<string, string>();
  const watches: UploadWatch[] = [];
  await uploadFiles(deployment, files, new Summary("uploaded"), (uploaded) =>
    watches.push(new UploadWatch(withRoute(deployment, uploaded), { uploaded })),
  );
  await waitForAll(waiter, watches, undefined, ({ name }, arrival) => {
    if (arrival.result !== "done") failures.set(name.key, arrival.cause);
  });
  return failures;
}
