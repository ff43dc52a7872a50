/** Replaces one output with the same plaintext under other keys. */
import { randomBytes } from "node:crypto";
import {
  GetObjectTaggingCommand,
  HeadObjectCommand,
  type PutObjectCommandInput,
  type S3Client,
} from "@aws-sdk/client-s3";
import { type Cipher, isConfidential, type Label, PLAINTEXT } from "../../functions/cipher/cipher.ts";
import { convertWhole } from "../../functions/cipher/streams.ts";
import { httpStatus, isLostRace } from "../../functions/contract/aws-errors.ts";
import { MiB } from "../../functions/contract/byte-count.ts";
import { ConflictError } from "../../functions/contract/errors.ts";
import { urlOf, withoutSuffix } from "../../functions/contract/routing.ts";
import { looksLikeDigest } from "../../functions/provenance/digests.ts";
import { likelyUploadName } from "../../functions/provenance/older-outputs.ts";
import { isKeyed, metadataOf, type Output, receiptIdOf, resultOf } from "../../functions/provenance/provenance.ts";
import { uploadIdOf } from "../../functions/provenance/upload-id.ts";
import { OPAQUE } from "../../functions/runtime/content-type.ts";
import { readStorage } from "../../functions/runtime/route-settings.ts";
import { head, type Metadata, type StoredObject } from "../../functions/transfer/head.ts";
import { MAX_PARTS } from "../../functions/transfer/plan.ts";
import { writeSerially } from "../../functions/transfer/serial-writer.ts";
import type { OutputReader } from "../../reader/output-reader.ts";
import { interrupted } from "../terminal/interrupt.ts";
import type { Meter } from "../terminal/progress.ts";
import { warn } from "../terminal/terminal.ts";
import type { OutputPlace } from "./deployment.ts";
import type { Named } from "./routes.ts";

const PART_SIZE = 16 * MiB;

/** Armor makes a file a little over a third larger. */
const MAX_GROWTH = 1.4;

export interface Rekeying {
  readonly place: OutputPlace;
  readonly uploadS3: S3Client;
  readonly reader: OutputReader;
  readonly cipher: Cipher;
  readonly hashKey?: Buffer;
  readonly meter: Meter;
}

/** Returns whether the bucket has kept the old ciphertext, as a version. */
export async function rekeyOutput(rekeying: Rekeying, { key, route }: Named, output: Output): Promise<boolean> {
  const { place, uploadS3, reader, cipher, meter } = rekeying;
  const sourceKey = likelyUploadName(route, output) ?? key;
  const plainName = resultOf(output.provenance) === "encrypted" ? sourceKey : withoutSuffix(route, sourceKey);
  const plaintext = await reader.plaintext(output);
  const conversion = await cipher.begin({
    name: urlOf(output),
    fileName: plainName.slice(plainName.lastIndexOf("/") + 1),
    peek: async () => Buffer.alloc(0),
  });
  const headers = {
    ...(await keptHeaders(place.s3, output, conversion.label)),
    ...Object.fromEntries(
      Object.entries(readStorage({ ...route.variables, OUTPUT_STORAGE_CLASS: undefined })).filter(([, value]) => value),
    ),
    Metadata: await newMetadata(rekeying, sourceKey, output, conversion.label),
    IfMatch: output.etag,
  };
  const changed = new ConflictError("it was replaced meanwhile, and is left as it is; run this again");
  const deadline = { work: interrupted, cleanup: new AbortController().signal };
  const { version } = await writeSerially(
    { s3: uploadS3, to: output, deadline, warn },
    {
      // The old output's checks come at the end of this stream, and so before the upload is completed.
      body: () => convertWhole(conversion, meter(plaintext)),
      headers,
      partSize: Math.max(PART_SIZE, Math.ceil((MAX_GROWTH * output.size) / MAX_PARTS)),
      inFlight: 2 * PART_SIZE,
      // Under XOR, a newer output can have the same ETag. S3 refuses a multipart upload that any write has overtaken.
      isAlwaysMultipart: true,
      async beforeComplete() {
        if ((await head(place.s3, output, interrupted))?.digest !== output.digest) throw changed;
      },
    },
  ).catch((error) => Promise.reject(isLostRace(error) ? changed : error));
  return (version ?? output.version) !== undefined && output.version !== version;
}

async function keptHeaders(
  s3: S3Client,
  { bucket, key }: StoredObject,
  label: Label,
): Promise<Partial<PutObjectCommandInput>> {
  const [object, options] = [{ Bucket: bucket, Key: key }, { abortSignal: interrupted }];
  const old = await s3.send(new HeadObjectCommand(object), options);
  const tagging = await s3.send(new GetObjectTaggingCommand(object), options).catch((error) => {
    // Some stores have no tags.
    if (httpStatus(error) !== 501) throw error;
  });
  const tags = (tagging?.TagSet ?? [])
    .filter(({ Key = "", Value = "" }) => !(isConfidential(label) && looksLikeDigest(Key, Value)))
    .map(({ Key = "", Value = "" }) => `${encodeURIComponent(Key)}=${encodeURIComponent(Value)}`);
  const {
    StorageClass,
    CacheControl,
    ContentDisposition,
    ContentLanguage,
    ServerSideEncryption,
    SSEKMSKeyId,
    BucketKeyEnabled,
  } = old;
  return {
    ContentType: OPAQUE,
    StorageClass,
    CacheControl,
    ContentDisposition,
    ContentLanguage,
    Tagging: tags.join("&") || undefined,
    ...(SSEKMSKeyId && { ServerSideEncryption, SSEKMSKeyId, BucketKeyEnabled }),
  };
}

/** The output must still count as that of its upload, though the record of that may no longer be a plain digest. */
async function newMetadata({ place, hashKey }: Rekeying, key: string, output: Output, label: Label): Promise<Metadata> {
  const { provenance } = output;
  const digest = provenance.upload.id;
  const mustHide = isConfidential(label) && !isKeyed(digest);
  const inbox = place.outputs?.InboxBucket;
  // Whoever lacks the hash key goes by the upload's size and time.
  const source =
    mustHide && inbox ? await head(place.s3, { bucket: inbox, key }, interrupted).catch(() => undefined) : undefined;
  const upload = {
    ...provenance.upload,
    ...(mustHide && { id: uploadIdOf({ key, digest }, hashKey ?? randomBytes(32)) }),
    ...(source?.digest === digest && { time: new Date(source.modifiedMs).toISOString() }),
    ...(provenance.label.cipher === PLAINTEXT.cipher && { cipher: provenance.upload.cipher ?? "unknown" }),
  };
  // A fan-out's name is made from that digest too.
  const writerId = mustHide ? randomBytes(8).toString("hex") : provenance.writerId;
  const receiptId = place.outputs?.ReceiptBucket ? receiptIdOf(output) : provenance.receiptId;
  return metadataOf({ ...provenance, label, upload, writerId, receiptId }, (message) =>
    warn(`${output.key}: ${message}`),
  );
}
