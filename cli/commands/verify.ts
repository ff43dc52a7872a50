import { isConfidential, MissingKeyError, PLAINTEXT } from "../../functions/cipher/cipher.ts";
import { decryptStream, type Keyring } from "../../functions/cipher/decryption.ts";
import { describeError } from "../../functions/contract/aws-errors.ts";
import { LastingError } from "../../functions/contract/errors.ts";
import { head, type StoredObject } from "../../functions/transfer/head.ts";
import { FIELD, isCopiedDigest, readLabel } from "../../functions/transfer/metadata.ts";
import { isKeyed, isOutputOf } from "../../functions/transfer/source-id.ts";
import type { OutputReader } from "../../reader/output-reader.ts";
import { type Deployment, findDeployment, type OperatorOptions } from "../deployment/deployment.ts";
import { digestOf, outputAddress, readerFor } from "../deployment/downloading.ts";
import { hashKeyOf } from "../deployment/hash-key.ts";
import { type Entry, listInbox, listOutputs } from "../deployment/listing.ts";
import { type KeyOptions, loadKeyring } from "../files/keys.ts";
import { totalSize } from "../files/walk.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { type Meter, withProgress } from "../terminal/progress.ts";
import { countOf, print, say, warn } from "../terminal/terminal.ts";
import { forEachObject, memoryToDownload } from "./each.ts";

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
  /** Collects the outputs whose metadata can confirm a guess at their content. */
  readonly withDigests: string[];
}

export async function verify(prefix: string, options: OperatorOptions & KeyOptions): Promise<void> {
  const keyring = await loadKeyring(options);
  const deployment = await findDeployment(options);
  const reader = readerFor(deployment, keyring, options.kmsKey);
  const hashKey = await hashKeyOf(deployment);

  // Outputs are listed too, since their sources may have been removed.
  const entries = new Map<string, Entry>();
  for (const list of [listOutputs, listInbox]) {
    for await (const entry of list(deployment, prefix)) entries.set(entry.key, entry);
  }

  const findings: (Finding & { key: string })[] = [];
  const withDigests: string[] = [];
  await withProgress("verifying", totalSize([...entries.values()]), (meter) =>
    forEachObject([...entries.values()], memoryToDownload, async ({ key }) => {
      const finding = await examine({ deployment, reader, keyring, hashKey, meter, withDigests }, key).catch(findingOf);
      findings.push({ key, ...finding });
    }),
  );

  const count = (wanted: Finding["state"]): number => findings.filter(({ state }) => state === wanted).length;
  const problems = findings.filter(({ cause }) => cause !== undefined).sort((a, b) => (a.key < b.key ? -1 : 1));
  const checked = findings.length - count("not ours");
  const checksumOnly = count("checksum only");
  const archived = count("archived");
  withDigests.sort();
  if (options.json) {
    const notes = { ...(archived > 0 && { archived }), ...(withDigests.length > 0 && { withDigests }) };
    await print(JSON.stringify({ checked, checksumOnly, problems, ...notes }));
  } else {
    for (const { state, key, cause } of problems) await print(`${state.padEnd(10)} ${key}: ${cause}`);
    await print(`${countOf(checked, "object")} checked, ${countOf(problems.length, "problem")}`);
    if (checksumOnly > 0) {
      say(`${checksumOnly} checked by CRC32 alone; give the key with -i or --key-file to decrypt too.`);
    }
    if (archived > 0) say(`${archived} archived, so only the metadata was checked.`);
    for (const key of withDigests) {
      warn(`${key}: its metadata holds a digest of the plaintext; see docs/security.md to clean it`);
    }
  }
  if (problems.length > 0) throw new AlreadyReported();
}

async function examine(examination: Examination, key: string): Promise<Finding> {
  const { deployment, reader, hashKey, withDigests } = examination;
  const source = await head(deployment.s3, { bucket: deployment.outputs.InboxBucket, key }, interrupted);
  const output = await reader.find(outputAddress(deployment, key));
  const label = output && readLabel(output.metadata);
  if (!source && !label) return { state: "not ours" };
  if (!output) return { state: "missing", cause: "it has no output" };
  if (!label) return { state: "damaged", cause: "the output has no bucket-cipher metadata" };
  if (isConfidential(label) && holdsDigest(output)) withDigests.push(key);
  if (source && !isOutputOf(source, output, hashKey)) {
    return { state: "stale", cause: "the output is of an earlier upload" };
  }
  if (output.archive) return { state: "archived" };
  return examineBytes(examination, source?.archive ? undefined : source, output, label.cipher === PLAINTEXT.cipher);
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

function holdsDigest({ metadata }: StoredObject): boolean {
  const sourceId = metadata[FIELD.sourceId];
  const hasUnkeyedId = sourceId !== undefined && !isKeyed(sourceId);
  return FIELD.etag in metadata || hasUnkeyedId || Object.entries(metadata).some(isCopiedDigest);
}

function findingOf(error: unknown): Finding {
  interrupted.throwIfAborted();
  const isDamage = error instanceof LastingError && !(error instanceof MissingKeyError);
  return { state: isDamage ? "damaged" : "unreadable", cause: describeError(error) };
}
