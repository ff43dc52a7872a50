import { randomBytes } from "node:crypto";
import type { S3Client } from "@aws-sdk/client-s3";
import type { SQSClient } from "@aws-sdk/client-sqs";
import type { Conversion } from "../cipher/cipher.ts";
import { formatBytes } from "../contract/byte-count.ts";
import type { Environment } from "../contract/environment.ts";
import { LastingError } from "../contract/errors.ts";
import { type Address, outputKeyOf, wouldLoop } from "../contract/routing.ts";
import type { StoredObject } from "../transfer/head.ts";
import { readLabel } from "../transfer/metadata.ts";
import { peekAt } from "../transfer/read.ts";
import type { Deadline, Transfer } from "../transfer/transfer.ts";
import type { Connection } from "./clients.ts";
import type { Reporter } from "./reporter.ts";
import { createS3Client } from "./s3.ts";
import { readSettings, type Settings } from "./settings.ts";
import { createSqsClient } from "./sqs.ts";

/** What a function keeps from one invocation to the next. */
export interface Services extends Settings {
  readonly env: Environment;
  readonly connection: Connection;
  readonly s3: S3Client;
  readonly sqs: SQSClient;
  readonly reporter: Reporter;
}

export function createServices(env: Environment, reporter: Reporter, connection: Connection = {}): Services {
  const settings = readSettings(env, connection);
  if (settings.cipher.isConfidential && !env.SOURCE_HASH_SECRET_ID) {
    reporter.warn(
      "SOURCE_HASH_SECRET_ID is not set, so an output's metadata lets its reader test a guess at the content",
    );
  }
  return { ...settings, env, connection, reporter, s3: createS3Client(connection), sqs: createSqsClient(connection) };
}

export function transferOf(
  { s3, cipher, outputBucket, routing, removeSource, storage, hashKey, reporter }: Services,
  { bucket, key }: Address,
  deadline: Deadline,
  writerId: string = randomBytes(8).toString("hex"),
): Transfer {
  if (outputBucket === bucket && wouldLoop(routing)) {
    throw new LastingError(
      "OUTPUT_BUCKET is the inbox, so the function would trigger itself; use another bucket, or an OUTPUT_PREFIX outside INBOX_PREFIX",
    );
  }
  const from = { bucket, key };
  const to = { bucket: outputBucket, key: outputKeyOf(routing, key) };
  const warn = (message: string): void => reporter.warn(message, from);
  return { s3, from, to, direction: cipher.direction, removeSource, storage, writerId, hashKey, deadline, warn };
}

export async function beginConversion(
  { cipher, serialLimitBytes }: Services,
  { s3, to, deadline }: Transfer,
  source: StoredObject,
): Promise<Conversion> {
  const conversion = await cipher.begin({
    name: `s3://${to.bucket}/${to.key}`,
    fileName: source.key.slice(source.key.lastIndexOf("/") + 1),
    size: source.size,
    peek: peekAt(s3, source, deadline.work),
    label: cipher.direction === "decrypt" ? readLabel(source.metadata) : undefined,
  });
  if (conversion.kind === "serial" && source.size > serialLimitBytes) {
    throw new LastingError(
      `this format cannot be split among workers, and the file is over the limit of ${formatBytes(serialLimitBytes)}; split it`,
    );
  }
  return conversion;
}
