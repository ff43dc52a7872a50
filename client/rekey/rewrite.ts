/** Replaces one output with the same plaintext under other keys. */

import { randomBytes } from "node:crypto";
import type { AgeCipher } from "../../lib/cipher/age/age.ts";
import { isConfidential, isSameKey, type Label } from "../../lib/cipher/cipher.ts";
import { isLostRace, unlessDenied } from "../../lib/contract/aws-errors.ts";
import { MiB } from "../../lib/contract/byte-count.ts";
import { ConflictError } from "../../lib/contract/errors.ts";
import { urlOf, withoutSuffix } from "../../lib/contract/routing.ts";
import { likelyUploadName } from "../../lib/provenance/older-outputs.ts";
import type { Origin } from "../../lib/provenance/origin.ts";
import { inboxIdOf, originOf } from "../../lib/provenance/origin.ts";
import {
  isKeyed,
  metadataOf,
  type Output,
  type Provenance,
  receiptIdOf,
  resultOf,
} from "../../lib/provenance/provenance.ts";
import { uploadIdOf } from "../../lib/provenance/upload-id.ts";
import type { Findings } from "../../lib/receipts/findings.ts";
import { convert } from "../../lib/receipts/findings.ts";
import { newReceiptId } from "../../lib/receipts/ids.ts";
import { readStorage } from "../../lib/settings/storage.ts";
import type { Written } from "../../lib/transfer/destination.ts";
import { head } from "../../lib/transfer/head.ts";
import { MAX_PARTS } from "../../lib/transfer/plan.ts";
import { writeSerially } from "../../lib/transfer/serial-writer.ts";
import type { Meter } from "../caller.ts";
import { UnfinishedWriteError } from "../errors.ts";
import type { OutputReader } from "../reader/output-reader.ts";
import type { OutputBuckets } from "../stack/deployment.ts";
import type { ReceiptFinder } from "../stack/receipts.ts";
import type { DeployedRoute } from "../stack/routes.ts";
import { destinationFor } from "../upload/destination.ts";
import { keptHeaders } from "../upload/kept-headers.ts";
import type { Found } from "../walk/classes.ts";
import type { NewKeys } from "./new-keys.ts";
import { newWriterId, recordNewOutput } from "./receipt.ts";
import { rewrapOutput } from "./rewrap.ts";

const REPLACED_MEANWHILE = "it was replaced meanwhile, and is left as it is; run this again";

const PART_SIZE = 16 * MiB;

/** Armor makes a file a little over a third larger. */
const MAX_GROWTH = 1.4;

export interface Rekeying {
  readonly buckets: OutputBuckets;
  readonly reader: OutputReader;
  readonly receipts: ReceiptFinder;
  readonly keys: NewKeys;
  readonly meter: Meter;
  readonly isHeaderOnly?: boolean;
}

/** Returns whether the bucket has kept the old ciphertext, as a version. */
export async function rekeyOutput(
  rekeying: Rekeying,
  found: Found & { route: DeployedRoute },
  output: Output,
): Promise<boolean> {
  const { buckets, reader, receipts, keys, meter } = rekeying;
  const { uploadS3, signal, warn, explain } = buckets;
  const { route } = found;
  const uploadName = found.uploadName ?? likelyUploadName(route, output);
  const name = uploadName ?? output.key;
  const plainName = resultOf(output.provenance) === "encrypted" ? name : withoutSuffix(route, name);
  const provenance = await newProvenance(rekeying, { route, uploadName }, output, keys.label);
  const storage = readStorage({ ...route.variables, OUTPUT_STORAGE_CLASS: undefined });
  const headers = {
    ...(await keptHeaders(buckets, output, { hidesDigests: isConfidential(keys.label) })),
    ...Object.fromEntries(Object.entries(storage).filter(([, value]) => value)),
    Metadata: metadataOf(provenance, (message) => warn(`${output.key}: ${message}`)),
    IfMatch: output.etag,
  };
  const earlier = await receipts.of(output);
  const changed = new ConflictError(REPLACED_MEANWHILE);
  const findings: Findings = {};
  const destination = destinationFor(buckets, uploadS3, output);

  // Under XOR, a newer output can have the same ETag. S3 refuses a multipart upload that any later write has overtaken.
  async function beforeComplete(): Promise<void> {
    if ((await head(buckets.s3, output, signal))?.digest !== output.digest) throw changed;
  }

  async function rewrite(): Promise<Written> {
    const plaintext = await reader.plaintext(output);
    const fileName = plainName.slice(plainName.lastIndexOf("/") + 1);
    const conversion = await keys.cipher.begin({ name: urlOf(output), fileName, peek: async () => Buffer.alloc(0) });
    if (!isSameKey(conversion.label, keys.label)) {
      throw new Error("its route's keys have changed since the plan; run this again");
    }
    return writeSerially(destination, {
      // The old output's checks come at the end of this stream, and so before the upload is completed.
      body: () => convert(conversion, meter(plaintext), Infinity, findings),
      headers,
      partSize: Math.max(PART_SIZE, Math.ceil((MAX_GROWTH * output.size) / MAX_PARTS)),
      inFlight: 2 * PART_SIZE,
      isAlwaysMultipart: true,
      beforeComplete,
    });
  }

  const writing = rekeying.isHeaderOnly
    ? rewrapOutput(destination, { reader, cipher: keys.cipher as AgeCipher }, output, { headers, beforeComplete })
    : rewrite();
  const written = await writing.catch((error) => {
    throw isLostRace(error) || error instanceof ConflictError ? changed : error;
  });

  const rekeyed = { ...output, ...written, provenance, modifiedMs: Date.now() };
  await recordNewOutput(buckets, rekeyed, { ...found, uploadName }, keys, findings.sha256, earlier).catch((error) => {
    throw new UnfinishedWriteError(`it is rekeyed, but has no receipt yet; run this again: ${explain(error)}`);
  });
  return output.version !== written.version;
}

async function newProvenance(
  rekeying: Rekeying,
  { route, uploadName }: { route: DeployedRoute; uploadName?: string },
  output: Output,
  label: Label,
): Promise<Provenance> {
  const { provenance } = output;
  const inbox = rekeying.buckets.outputs?.InboxBucket;
  const mustHideDigest = isConfidential(label) && !isKeyed(provenance.upload.id);
  const upload = mustHideDigest ? await withKeyedId(rekeying, uploadName ?? output.key, provenance) : provenance.upload;
  const recorded = provenance.origin ?? (inbox ? originOfOlder(output, route, inbox, uploadName) : undefined);
  // Its route may have been renamed.
  const origin = recorded && inbox ? { ...recorded, route: route.name } : recorded;
  const hasReceipts = rekeying.buckets.outputs?.ReceiptBucket !== undefined;
  const replaces = hasReceipts ? receiptIdOf(output) : provenance.receiptId;
  // Without receipts there is no id, since an id tells the next run that the output has a receipt.
  const receiptId = hasReceipts || replaces ? newReceiptId(upload.id) : undefined;
  return { ...provenance, label, upload, origin, writerId: newWriterId(), receiptId, replaces };
}

/** A plain digest would confirm a guess at the content. The output must still count as that of its upload. */
async function withKeyedId({ buckets }: Rekeying, key: string, { upload }: Provenance): Promise<Provenance["upload"]> {
  const id = uploadIdOf({ key, digest: upload.id }, (await buckets.hashKey()) ?? randomBytes(32));
  const bucket = buckets.outputs?.InboxBucket;
  const source = bucket ? await head(buckets.s3, { bucket, key }, buckets.signal).catch(unlessDenied) : undefined;
  // A reader without the hash key matches the upload by size and time.
  const time = source?.digest === upload.id ? new Date(source.modifiedMs).toISOString() : upload.time;
  return { ...upload, id, time };
}

/** Gives an output from before version 0.4 the origin that `rekey` has worked out for it. */
function originOfOlder(output: Output, route: DeployedRoute, inbox: string, uploadName?: string): Origin {
  if (!uploadName) return { route: route.name, inbox: inboxIdOf(inbox) };
  return originOf(route.name, { bucket: inbox, key: uploadName }, output.key);
}
