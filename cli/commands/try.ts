import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Deployment, localDeployment } from "../deployment/deployment.ts";
import { Downloader, digestOf } from "../deployment/downloading.ts";
import { prepareToWait, uploadFiles } from "../deployment/uploading.ts";
import { peekable, readInput } from "../files/input.ts";
import { type Keys, keyFilesOf, usesAge } from "../files/keys.ts";
import { refuseToOverwrite, writeOutput } from "../files/output.ts";
import { findFiles, type LocalFile, pathFor } from "../files/walk.ts";
import { refuseWhatWillNotFit } from "../local/capacity.ts";
import { type LocalOptions, startLocal, withDefaultKey } from "../local/start.ts";
import { say } from "../terminal/terminal.ts";
import { formatBytes } from "../terminal/units.ts";
import { forEachObject } from "./each.ts";
import { decryptStream } from "./encrypt.ts";

const SAMPLE = "Drop a file in the inbox, and get it back encrypted.\n";

export interface TryOptions extends LocalOptions {
  readonly output: string;
}

export async function tryOut(paths: string[], options: TryOptions): Promise<void> {
  if (paths.length > 0) return void (await tryFiles(await findFiles(paths), options));

  const folder = await mkdtemp(join(tmpdir(), "bucket-cipher-"));
  try {
    await writeFile(join(folder, "sample.txt"), SAMPLE);
    await tryFiles(await findFiles([join(folder, "sample.txt")]), options, { showBytes: true });
  } finally {
    await rm(folder, { recursive: true });
  }
}

async function tryFiles(files: LocalFile[], given: TryOptions, { showBytes = false } = {}): Promise<void> {
  refuseWhatWillNotFit(files);
  const options = await withDefaultKey(given);
  const savedAs = ({ key }: LocalFile): string => pathFor(options.output, key);
  const inputs = files.map(({ path }) => path);
  for (const file of files) {
    refuseToOverwrite(savedAs(file), inputs, "an input");
    refuseToOverwrite(savedAs(file), keyFilesOf(options), "a key file");
  }

  const fannedOut = new Set<string | undefined>();
  const { endpoint, keys, stop } = await startLocal(options, 0, ({ result, key }) => {
    if (result === "fanned out") fannedOut.add(key);
  });
  const cipher = usesAge(options) ? "age" : "XOR";
  say(`Running the pipeline on this machine, with ${cipher}: inbox → queue → function → output`);
  try {
    const deployment = localDeployment(endpoint);
    const failures = await sendThrough(deployment, files);
    const downloader = new Downloader(deployment, keys);
    await forEachObject(files, async (file) => {
      const output = await downloader.findOutput(file.key);
      if (!output) throw new Error(failures.get(file.key));
      const path = savedAs(file);
      await writeOutput(path, downloader.ciphertext(output), { makeFolders: true });
      const notes = `${fannedOut.has(file.key) ? "fanned out, " : ""}${await checkRoundTrip(file.path, path, keys)}`;
      say(`  ${file.key} (${formatBytes(file.size)}) → ${path}: ${notes}`);
      if (!showBytes) return;
      say(`    in:  ${SAMPLE.trim()}`);
      say(`    out: ${(await peekable(readInput(path)).peek(24)).toString("hex")}…`);
    });
  } finally {
    await stop();
  }
  if (cipher === "XOR") say("XOR only hides data from a casual look. For real secrets use age: see `keygen --age`.");
}

async function checkRoundTrip(original: string, encrypted: string, keys: Keys): Promise<string> {
  if (keys.xorKeys.length + keys.identities.length === 0) return "no -i, so not decrypted";
  const decrypted = await digestOf(decryptStream(readInput(encrypted), keys));
  if (decrypted === (await digestOf(readInput(original)))) return "round trip verified";
  throw new Error(`${encrypted} does not decrypt to ${original}; was that changed meanwhile?`);
}

/** Returns the cause of each failure, by key. */
async function sendThrough(deployment: Deployment, files: LocalFile[]): Promise<Map<string, string | undefined>> {
  const arrivals = await prepareToWait(deployment);
  const uploads = await uploadFiles(deployment, files);
  const failures = new Map<string, string | undefined>();
  for await (const { key, failure } of arrivals(uploads)) failures.set(key, failure);
  return failures;
}
