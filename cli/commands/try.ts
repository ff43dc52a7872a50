import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { OutputReader } from "../../client/reader/output-reader.ts";
import { digestOf, readersFor } from "../../client/readers.ts";
import { type Deployment, localDeployment } from "../../client/stack/deployment.ts";
import { outputAddress, type RoutedName } from "../../client/stack/routes.ts";
import type { Uploaded } from "../../client/upload/upload.ts";
import { prepareToWait } from "../../client/upload/waiting.ts";
import { each, memoryToDownload } from "../../client/walk/each.ts";
import { MissingKeyError } from "../../lib/cipher/cipher.ts";
import type { Keyring } from "../../lib/cipher/decryption.ts";
import { peekable } from "../../lib/cipher/streams.ts";
import { formatBytes } from "../../lib/contract/byte-count.ts";
import { asOutput, resultOf } from "../../lib/provenance/provenance.ts";
import type { StoredObject } from "../../lib/transfer/head.ts";
import { refuseWhatWillNotFit } from "../../local/capacity.ts";
import { readInput } from "../files/input.ts";
import { keyFilesOf } from "../files/keys.ts";
import { refuseToOverwrite, writeLocally } from "../files/output.ts";
import { type FoundFiles, findFiles, type LocalFile, pathFor, totalSize } from "../files/tree.ts";
import { DEFAULT_KEY_FILE, type LocalOptions, planLocal, startLocal } from "../local-pipeline.ts";
import { AlreadyReported, UsageError } from "../terminal/errors.ts";
import { say } from "../terminal/terminal.ts";
import { named, uploadFiles, waitFor, withRoute } from "./put.ts";

const SAMPLE = "Drop a file in the inbox, and get it back encrypted.\n";

export interface TryOptions extends LocalOptions {
  readonly output?: string;
  readonly route?: string;
}

export async function tryOut(paths: string[], options: TryOptions): Promise<void> {
  if (paths.length > 0) return tryFiles(await findFiles(paths), options);
  if (options.decrypt) throw new UsageError("--decrypt needs the encrypted files to try");
  if (options.config !== undefined) throw new UsageError("--config needs the files to try");

  const folder = await mkdtemp(join(tmpdir(), "bucket-cipher-"));
  try {
    await writeFile(join(folder, "sample.txt"), SAMPLE);
    await tryFiles(await findFiles([join(folder, "sample.txt")]), options, { showBytes: true });
  } finally {
    await rm(folder, { recursive: true });
  }
}

async function tryFiles(
  { files: found, isIncomplete }: FoundFiles,
  options: TryOptions,
  { showBytes = false } = {},
): Promise<void> {
  refuseWhatWillNotFit(found);
  const { plan, keyring, description, isXor } = await planLocal(options);
  const fannedOut = new Set<string | undefined>();
  const { endpoint, outputs, stop } = await startLocal(plan, options, 0, ({ result, key }) => {
    if (result === "fanned out") fannedOut.add(key);
  });
  try {
    const deployment = localDeployment(endpoint, outputs, options.route);
    const files = Array.from(await named(found, deployment), (file) => withRoute(deployment, file));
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
    const failed = await each(files, {
      verb: "checking",
      totalBytes: totalSize(files),
      nameOf: ({ key }) => key,
      memoryFor: (file) => memoryToDownload(file),
      async work(file, meter) {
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
      },
    });
    if (files.some(({ route }) => route.ageKmsKey)) {
      say("KMS was played by a stand-in, so no real KMS key opens these files.");
    }
    if (isIncomplete || failed > 0) throw new AlreadyReported();
  } finally {
    await stop();
  }
  if (isXor) {
    say("XOR only hides data from a casual look. For real secrets use age: see `keygen --age`.");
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
    // With routes, our own keys are at hand whether or not they are among the recipients.
    if (config !== undefined) return "encrypted to other keys than ours";
    throw error;
  }
  throw new Error(`its output does not decrypt to ${original}; was that changed meanwhile?`);
}

/** Returns the cause of each failure, by name. */
async function sendThrough(deployment: Deployment, files: LocalFile[]): Promise<Map<string, string>> {
  const arrivals = await prepareToWait(deployment, []);
  const failures = new Map<string, string>();
  const uploads: Uploaded[] = [];
  await uploadFiles(deployment, files, (upload) => uploads.push(upload));
  await waitFor(arrivals, uploads, undefined, (arrival) => {
    if ("failure" in arrival) failures.set(arrival.key, arrival.failure);
  });
  return failures;
}
