import { randomBytes } from "node:crypto";
import type { S3Client } from "@aws-sdk/client-s3";
import type { SQSClient } from "@aws-sdk/client-sqs";
import type { Environment } from "../contract/environment.ts";
import { outputKeyOf, wouldLoop } from "../contract/routing.ts";
import { LastingError } from "../transfer/errors.ts";
import type { Address } from "../transfer/read.ts";
import type { Deadline, Transfer } from "../transfer/transfer.ts";
import { type Connection, createS3Client } from "./clients.ts";
import type { Reporter } from "./reporter.ts";
import { readSettings, type Settings } from "./settings.ts";
import { createSqsClient } from "./sqs.ts";

const MAX_KEY_BYTES = 1024;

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
  return { ...settings, env, connection, reporter, s3: createS3Client(connection), sqs: createSqsClient(connection) };
}

export function transferOf(
  { s3, outputBucket, routing, removeSource, reporter }: Services,
  from: Address,
  deadline: Deadline,
  writerId: string = randomBytes(8).toString("hex"),
): Transfer {
  const to = { bucket: outputBucket, key: outputKeyOf(routing, from.key) };
  if (to.bucket === from.bucket && wouldLoop(routing)) {
    throw new LastingError(
      "OUTPUT_BUCKET is the inbox, so the function would trigger itself; use another bucket, or an OUTPUT_PREFIX outside INBOX_PREFIX",
    );
  }
  if (Buffer.byteLength(to.key) > MAX_KEY_BYTES) {
    throw new LastingError("the output's key would be longer than S3's 1,024 bytes; upload it under a shorter key");
  }
  return { s3, from, to, removeSource, writerId, deadline, warn: (message) => reporter.warn(message, from) };
}
