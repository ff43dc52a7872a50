import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Label, MissingKeyError } from "../../functions/cipher/cipher.ts";
import { decryptStream, type Keyring } from "../../functions/cipher/decryption.ts";
import { peekable } from "../../functions/cipher/streams.ts";
import { formatBytes } from "../../functions/contract/byte-count.ts";
import { readLabel } from "../../functions/transfer/metadata.ts";
import { type Deployment, localDeployment } from "../deployment/deployment.ts";
import { digestOf, outputAddress, readerFor } from "../deployment/downloading.ts";
import { prepareToWait } from "../deployment/waiting.ts";
import { readInput } from "../files/input.ts";
import { keyFilesOf } from "../files/keys.ts";
import { refuseToOverwrite, writeOutput } from "../files/output.ts";
import { type Found, findFiles, type LocalFile, pathFor, totalSize } from "../files/walk.ts";
import { refuseWhatWillNotFit } from "../local/capacity.ts";
import { type LocalOptions, startLocal, withDefaultKey } from "../local/start.ts";
import { AlreadyReported, UsageError } from "../terminal/errors.ts";
import { withProgress } from "../terminal/progress.ts";
import { say } from "../terminal/terminal.ts";
import { forEachObject, memoryToDownload } from "./each.ts";
import { uploadFiles, waitFor } from "./put.ts";

const SAMPLE = "Drop a file in the inbox, and get it back encrypted.\n";

export interface TryOptions extends LocalOptions {
  readonly output?: string;
}

export async function tryOut(paths: string[], options: TryOptions): Promise<void> {
  if (paths.length > 0) return tryFiles(await findFiles(paths), options);
  if (options.decrypt) throw new UsageError("--decrypt needs the encrypted files to try");

  const folder = await mkdtemp(join(tmpdir(), "bucket-cipher-"));
  try {
    await writeFile(join(folder, "sample.txt"), SAMPLE);
    await tryFiles(await findFiles([join(folder, "sample.txt")]), options, { showBytes: true });
  } finally {
    await rm(folder, { recursive: true });
  }
}

async function tryFiles({ files, isIncomplete }: Found, given: TryOptions, { showBytes = false } = {}): Promise<void> {
  refuseWhatWillNotFit(files);
  const options = await withDefaultKey(given);
  const savedAs = ({ key }: LocalFile): string =>
    pathFor(options.output ?? (options.decrypt ? "decrypted" : "encrypted"), key);
  const inputs = files.map(({ path }) => path);
  for (const file of files) {
    refuseToOverwrite(savedAs(file), inputs, "an input");
    refuseToOverwrite(savedAs(file), keyFilesOf(options), "a key file");
  }

  const fannedOut = new Set<string | undefined>();
  const { endpoint, keyring, doing, stop } = await startLocal(options, 0, ({ result, key }) => {
    if (result === "fanned out") fannedOut.add(key);
  });
  say(`Running the pipeline on this machine, ${doing}: inbox → queue → function → output`);
  try {
    const deployment = localDeployment(endpoint);
    const reader = readerFor(deployment, keyring);
    const failures = await sendThrough(deployment, files);
    const isComplete = await withProgress("checking", totalSize(files), (meter) =>
      forEachObject(files, memoryToDownload, async (file) => {
        const output = await reader.find(outputAddress(deployment, file.key));
        if (!output) throw new Error(failures.get(file.key) ?? "it was not uploaded");
        const path = savedAs(file);
        await writeOutput(path, meter(reader.stored(output)), { makeFolders: true });
        const result = options.decrypt
          ? "decrypted"
          : await checkRoundTrip(file.path, path, keyring, readLabel(output.metadata));
        say(
          `  ${file.key} (${formatBytes(file.size ?? 0)}) → ${path}: ${fannedOut.has(file.key) ? "fanned out, " : ""}${result}`,
        );
        if (!showBytes) return;
        say(`    in:  ${SAMPLE.trim()}`);
        say(`    out: ${(await peekable(readInput(path)).peek(24)).toString("hex")}…`);
      }),
    );
    if (isIncomplete || !isComplete) throw new AlreadyReported();
  } finally {
    await stop();
  }
  if (doing === "with XOR") {
    say("XOR only hides data from a casual look. For real secrets use age: see `keygen --age`.");
  }
}

async function checkRoundTrip(original: string, encrypted: string, keyring: Keyring, label?: Label): Promise<string> {
  try {
    const decrypted = await digestOf(decryptStream(readInput(encrypted), keyring, label));
    if (decrypted === (await digestOf(readInput(original)))) return "round trip verified";
  } catch (error) {
    const hasKeys = keyring.identities.length + keyring.pgpKeys.length > 0;
    if (error instanceof MissingKeyError && !hasKeys) return "no -i, so not decrypted";
    throw error;
  }
  throw new Error(`${encrypted} does not decrypt to ${original}; was that changed meanwhile?`);
}

/** Returns the cause of each failure, by name. */
async function sendThrough(deployment: Deployment, files: LocalFile[]): Promise<Map<string, string>> {
  const arrivals = await prepareToWait(deployment, []);
  const failures = new Map<string, string>();
  await waitFor(arrivals, await uploadFiles(deployment, files), undefined, (arrival) => {
    if ("failure" in arrival) failures.set(arrival.key, arrival.failure);
  });
  return failures;
}
