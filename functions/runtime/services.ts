import { readFileSync } from "node:fs";
import type { S3Client } from "@aws-sdk/client-s3";
import type { SQSClient } from "@aws-sdk/client-sqs";
import type { Connection } from "../../lib/aws/clients.ts";
import { createS3Client } from "../../lib/aws/s3.ts";
import { keyLoader } from "../../lib/aws/secrets.ts";
import { announcerFor } from "../../lib/aws/sns.ts";
import { createSqsClient } from "../../lib/aws/sqs.ts";
import { CipherError, type KeyLoader } from "../../lib/cipher/cipher.ts";
import { DEFAULT_FAN_OUT_ABOVE_BYTES, type Environment } from "../../lib/contract/environment.ts";
import { PermanentError } from "../../lib/contract/errors.ts";
import { RECEIPT_PREFIX } from "../../lib/contract/receipt.ts";
import type { Address } from "../../lib/contract/routing.ts";
import { byteCount, isOn, oneOf } from "../../lib/contract/variables.ts";
import { DecisionStore } from "../../lib/receipts/decisions.ts";
import { IntentStore } from "../../lib/receipts/intents.ts";
import { ReceiptStore } from "../../lib/receipts/store.ts";
import type { KeySources } from "../../lib/settings/cipher.ts";
import type { Reporter } from "./reporter.ts";
import { type Route, readRoutes } from "./routes.ts";

const MIN_HASH_KEY_BYTES = 16;

/** What a pipeline's routes share. A function keeps it from one invocation to the next. */
export interface Services {
  readonly env: Environment;
  readonly connection: Connection;
  readonly s3: S3Client;
  readonly sqs: SQSClient;
  readonly reporter: Reporter;
  readonly routes: readonly Route[];
  readonly fanOutAboveBytes: number;
  /** Whether a name that no route takes is a failure. */
  mustMatch(key: string): boolean;
  /** Returns undefined if receipts are off. */
  receipts(signal: AbortSignal): ReceiptStore | undefined;
  intents(signal: AbortSignal): IntentStore;
  decisions(signal: AbortSignal): DecisionStore;
  hashKeyIn(secret: string | undefined): Promise<Buffer | undefined>;
}

export function createServices(
  env: Environment,
  reporter: Reporter,
  connection: Connection = {},
  readFile: KeySources["readFile"] = readFileSync,
): Services {
  const routes = readRoutes(env, { connection, readFile }, reporter.warn);
  const unmatched = oneOf(env, "UNMATCHED", ["fail", "ignore"]) ?? (env.ROUTES_FILE ? "fail" : "ignore");
  const isShared = isOn(env, "INBOX_IS_SHARED");
  const hashKeys = new Map<string, KeyLoader<Buffer>>();
  if (env.RESULT_TOPIC_ARN && !env.RECEIPT_BUCKET) throw new PermanentError("RESULT_TOPIC_ARN needs RECEIPT_BUCKET");
  const announce = announcerFor(env.RESULT_TOPIC_ARN, connection);
  const s3 = createS3Client(connection);
  return {
    env,
    connection,
    s3,
    receipts: (signal) =>
      env.RECEIPT_BUCKET
        ? new ReceiptStore(s3, env.RECEIPT_BUCKET, signal, { index: env.RECEIPT_INDEX_BUCKET, announce })
        : undefined,
    intents: (signal) => new IntentStore(s3, intentFolderIn(env), signal),
    decisions: (signal) => new DecisionStore(s3, intentFolderIn(env), signal),
    sqs: createSqsClient(connection),
    reporter,
    routes,
    fanOutAboveBytes: byteCount(env, "FAN_OUT_ABOVE_BYTES") ?? DEFAULT_FAN_OUT_ABOVE_BYTES,
    mustMatch: (key) => unmatched === "fail" && (!isShared || routes.some(({ prefix }) => key.startsWith(prefix))),
    async hashKeyIn(secret) {
      if (!secret) return undefined;
      if (!hashKeys.has(secret)) hashKeys.set(secret, keyLoader(secret, connection, checkHashKey));
      return hashKeys.get(secret)?.();
    },
  };
}

/** With no bucket of their own, intents go where the role is known to reach. */
function intentFolderIn({ INTENT_BUCKET, RECEIPT_BUCKET = "" }: Environment): Address {
  return INTENT_BUCKET ? { bucket: INTENT_BUCKET, key: "" } : { bucket: RECEIPT_BUCKET, key: RECEIPT_PREFIX };
}

function checkHashKey(value: Buffer): Buffer {
  if (value.length < MIN_HASH_KEY_BYTES) {
    throw new CipherError(`it needs ${MIN_HASH_KEY_BYTES} or more random characters`);
  }
  return value;
}
