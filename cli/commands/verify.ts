import pMap from "p-map";
import { CipherError, MissingKeyError } from "../../functions/cipher/cipher.ts";
import { outputKeyOf } from "../../functions/contract/routing.ts";
import { describeError, LastingError } from "../../functions/transfer/errors.ts";
import { head, isOutputOf, type StoredObject } from "../../functions/transfer/head.ts";
import { FIELD } from "../../functions/transfer/metadata.ts";
import { type Deployment, findDeployment, type OperatorOptions } from "../deployment/deployment.ts";
import { Downloader, digestOf } from "../deployment/downloading.ts";
import { type Entry, listInbox, listOutputs } from "../deployment/listing.ts";
import { type KeyOptions, loadKeys } from "../files/keys.ts";
import { totalSize } from "../files/walk.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { type Meter, print, say, withProgress } from "../terminal/terminal.ts";
import { countOf } from "../terminal/units.ts";
import { PARALLEL_OBJECTS } from "./each.ts";

interface Finding {
  readonly state: "ok" | "checksum only" | "not ours" | "missing" | "stale" | "damaged" | "unreadable";
  readonly cause?: string;
}

export async function verify(prefix: string, options: OperatorOptions & KeyOptions): Promise<void> {
  const keys = await loadKeys(options);
  const deployment = await findDeployment(options);
  const downloader = new Downloader(deployment, keys);

  // Outputs are listed too, since their sources may have been removed.
  const byKey = new Map<string, Entry>();
  for (const list of [listOutputs, listInbox])
    for await (const entry of list(deployment, prefix)) byKey.set(entry.key, entry);
  const entries = [...byKey.values()].sort((a, b) => (a.key < b.key ? -1 : 1));

  const findings = await withProgress("verifying", totalSize(entries), (meter) =>
    pMap(
      entries,
      async ({ key }) => ({ key, ...(await examine(deployment, downloader, key, meter).catch(findingOf)) }),
      {
        concurrency: PARALLEL_OBJECTS,
      },
    ),
  );
  const problems = findings.filter(({ cause }) => cause !== undefined);
  const checked = findings.filter(({ state }) => state !== "not ours").length;
  const checksumOnly = findings.filter(({ state }) => state === "checksum only").length;

  if (options.json) {
    await print(JSON.stringify({ checked, checksumOnly, problems }));
  } else {
    const lines = problems.map(({ state, key, cause }) => `${state.padEnd(10)} ${key}: ${cause}`);
    await print(...lines, `${countOf(checked, "object")} checked, ${countOf(problems.length, "problem")}`);
    if (checksumOnly > 0)
      say(`${checksumOnly} checked by CRC32 alone; give the key with -i or --key-file to decrypt too.`);
  }
  if (problems.length > 0) throw new AlreadyReported();
}

async function examine(deployment: Deployment, downloader: Downloader, key: string, meter: Meter): Promise<Finding> {
  const source = await head(deployment.s3, { bucket: deployment.outputs.InboxBucket, key }, interrupted);
  const output = await downloader.findOutput(outputKeyOf(deployment.routing, key));
  if (!source && !output?.metadata[FIELD.format]) return { state: "not ours" };
  if (!output) return { state: "missing", cause: "it has no output" };
  if (!output.metadata[FIELD.format]) return { state: "damaged", cause: "the output has no bucket-cipher metadata" };
  if (source && !isOutputOf(source, output)) return { state: "stale", cause: "the output is of an earlier upload" };
  return examineBytes(downloader, source, output, meter);
}

async function examineBytes(
  downloader: Downloader,
  source: StoredObject | undefined,
  output: StoredObject,
  meter: Meter,
): Promise<Finding> {
  try {
    const digest = await digestOf(meter(downloader.plaintext(output)));
    const matches = !source || digest === (await digestOf(downloader.read(source)));
    return matches ? { state: "ok" } : { state: "damaged", cause: "the output does not decrypt to the source" };
  } catch (error) {
    if (!(error instanceof MissingKeyError) || !output.crc32) throw error;
    await digestOf(meter(downloader.ciphertext(output)));
    return { state: "checksum only" };
  }
}

function findingOf(error: unknown): Finding {
  interrupted.throwIfAborted();
  const isDamage =
    (error instanceof CipherError && !(error instanceof MissingKeyError)) || error instanceof LastingError;
  return { state: isDamage ? "damaged" : "unreadable", cause: describeError(error) };
}
