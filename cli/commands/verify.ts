import pMap from "p-map";
import { isConfidential, isSameKey, type Label, MissingKeyError } from "../../functions/cipher/cipher.ts";
import { decryptStream, type Keyring } from "../../functions/cipher/decryption.ts";
import { byAge } from "../../functions/commit/uploads.ts";
import { describeError } from "../../functions/contract/aws-errors.ts";
import { LastingError } from "../../functions/contract/errors.ts";
import { urlOf } from "../../functions/contract/routing.ts";
import { asOutput, holdsDigest, readLabel, resultOf } from "../../functions/provenance/provenance.ts";
import { isOutputOf } from "../../functions/provenance/upload-id.ts";
import { head, type StoredObject } from "../../functions/transfer/head.ts";
import type { OutputReader } from "../../reader/output-reader.ts";
import { currentLabelOf } from "../deployment/current-keys.ts";
import { type Deployment, findDeployment, type OperatorOptions } from "../deployment/deployment.ts";
import { digestOf, readersFor } from "../deployment/downloading.ts";
import { hashKeyOf } from "../deployment/hash-key.ts";
import { type Entry, listInbox, listOutputs } from "../deployment/listing.ts";
import { outputAddress } from "../deployment/routes.ts";
import { type KeyOptions, loadKeyring } from "../files/keys.ts";
import { totalSize } from "../files/walk.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { type Meter, withProgress } from "../terminal/progress.ts";
import { countOf, print, say, warn } from "../terminal/terminal.ts";
import { forEachObject, memoryToDownload, PARALLEL_OBJECTS } from "./each.ts";

interface Finding {
  readonly state: "ok" | "checksum only" | "archived" | "not ours" | "missing" | "stale" | "damaged" | "unreadable";
  /** Only a problem has one. */
  readonly cause?: string;
}

interface Examination {
  readonly deployment: Deployment;
  readonly reader: OutputReader;
  readonly keyring: Keyring;
  readonly hashKey?: Buffer;
  readonly meter: Meter;
  /** The label that a new output would get. */
  readonly current?: Label;
  readonly notes: Notes;
}

interface Notes {
  /** The outputs whose metadata can confirm a guess at their content. */
  readonly withDigests: string[];
  formerKeys: number;
}

export async function verify(prefix: string, options: OperatorOptions & KeyOptions): Promise<void> {
  const keyring = await loadKeyring(options);
  const deployment = await findDeployment(options);
  const readerOf = readersFor(deployment, keyring, options.kmsKey);
  const hashKey = await hashKeyOf(deployment);
  const entries = await newestByOutput(deployment, prefix);
  const routes = [...new Set(entries.map(({ route }) => route))];
  const labels = new Map(
    await pMap(routes, async (route) => [route, await currentLabelOf(deployment, route)] as const, {
      concurrency: PARALLEL_OBJECTS,
    }),
  );

  const findings: (Finding & { key: string; route?: string })[] = [];
  const notes: Notes = { withDigests: [], formerKeys: 0 };
  await withProgress("verifying", totalSize(entries), (meter) =>
    forEachObject(entries, memoryToDownload, async (entry) => {
      const { key, route } = entry;
      const examination = {
        deployment,
        reader: readerOf(route),
        keyring,
        hashKey,
        meter,
        notes,
        current: labels.get(route),
      };
      findings.push({ key, route: route.name, ...(await examine(examination, entry).catch(findingOf)) });
    }),
  );

  const { withDigests, formerKeys } = notes;
  const count = (wanted: Finding["state"]): number => findings.filter(({ state }) => state === wanted).length;
  const problems = findings.filter(({ cause }) => cause !== undefined).sort((a, b) => (a.key < b.key ? -1 : 1));
  const checked = findings.length - count("not ours");
  const checksumOnly = count("checksum only");
  const archived = count("archived");
  withDigests.sort();
  if (options.json) {
    const more = {
      ...(archived > 0 && { archived }),
      ...(formerKeys > 0 && { formerKeys }),
      ...(withDigests.length > 0 && { withDigests }),
    };
    await print(JSON.stringify({ checked, checksumOnly, problems, ...more }));
  } else {
    for (const { state, key, cause } of problems) await print(`${state.padEnd(10)} ${key}: ${cause}`);
    await print(`${countOf(checked, "object")} checked, ${countOf(problems.length, "problem")}`);
    if (checksumOnly > 0) {
      say(`${checksumOnly} checked by CRC32 alone; give the key with -i or --key-file to decrypt too.`);
    }
    if (archived > 0) say(`${archived} archived, so only the metadata was checked.`);
    if (formerKeys > 0) {
      say(`${formerKeys} under former keys; \`bucket-cipher rekey\` brings them to the current ones.`);
    }
    for (const key of withDigests) {
      warn(`${key}: its metadata holds a digest of the plaintext; \`bucket-cipher rekey\` removes it`);
    }
  }
  if (problems.length > 0) throw new AlreadyReported();
}

/** One entry for each output. Outputs are listed too, since their sources may have been removed. */
async function newestByOutput(deployment: Deployment, prefix: string): Promise<Entry[]> {
  const entries = new Map<string, Entry>();
  for await (const entry of listInbox(deployment, prefix)) {
    const sibling = entries.get(urlOf(outputAddress(entry)));
    if (!sibling || byAge(entry, sibling) > 0) entries.set(urlOf(outputAddress(entry)), entry);
  }
  for await (const entry of listOutputs(deployment, prefix)) {
    if (!entries.has(urlOf(outputAddress(entry)))) entries.set(urlOf(outputAddress(entry)), entry);
  }
  return [...entries.values()];
}

async function examine(examination: Examination, entry: Entry): Promise<Finding> {
  const { deployment, reader, hashKey, current, notes } = examination;
  const { key } = entry;
  const source = await head(deployment.s3, { bucket: deployment.outputs.InboxBucket, key }, interrupted);
  const found = await reader.find(outputAddress(entry));
  const output = asOutput(found);
  if (!source && !output) return { state: "not ours" };
  if (!found) return { state: "missing", cause: "it has no output" };
  if (!output) return { state: "damaged", cause: "the output has no bucket-cipher metadata" };
  const { label } = output.provenance;
  if (isConfidential(label) && holdsDigest(output.provenance)) notes.withDigests.push(key);
  if (current && !isSameKey({ ...label, pgp: undefined }, current)) notes.formerKeys++;
  if (source && !isOutputOf(source, output, hashKey)) {
    return { state: "stale", cause: "the output is of an earlier upload" };
  }
  if (output.archive) return { state: "archived" };
  return examineBytes(
    examination,
    source?.archive ? undefined : source,
    output,
    resultOf(output.provenance) !== "encrypted",
  );
}

async function examineBytes(
  { reader, keyring, meter }: Examination,
  source: StoredObject | undefined,
  output: StoredObject,
  wasDecrypted: boolean,
): Promise<Finding> {
  const { xorKeys, identities, pgpKeys } = keyring;
  try {
    if (wasDecrypted && source && xorKeys.length + identities.length + pgpKeys.length === 0) {
      throw new MissingKeyError("no key given");
    }
    const actual = await digestOf(meter(await reader.plaintext(output)));
    if (!source) return { state: "ok" };
    const uploaded = reader.read(source);
    const expected = await digestOf(
      wasDecrypted ? decryptStream(uploaded, keyring, readLabel(source.metadata)) : uploaded,
    );
    return actual === expected
      ? { state: "ok" }
      : { state: "damaged", cause: "the output and the source hold different plaintexts" };
  } catch (error) {
    if (!(error instanceof MissingKeyError) || !output.crc32) throw error;
    await digestOf(meter(reader.stored(output)));
    return { state: "checksum only" };
  }
}

function findingOf(error: unknown): Finding {
  interrupted.throwIfAborted();
  const isDamage = error instanceof LastingError && !(error instanceof MissingKeyError);
  return { state: isDamage ? "damaged" : "unreadable", cause: describeError(error) };
}
