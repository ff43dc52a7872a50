import { StorageClass } from "@aws-sdk/client-s3";
import { type Cipher, CipherError } from "../cipher/cipher.ts";
import { DEFAULT_FAN_OUT_ABOVE_BYTES, type Environment, serialLimitFor } from "../contract/environment.ts";
import { LastingError } from "../contract/errors.ts";
import type { Routing } from "../contract/routing.ts";
import type { Storage } from "../transfer/transfer.ts";
import { readCipher } from "./cipher-settings.ts";
import type { Connection } from "./clients.ts";
import { keyLoader } from "./secrets.ts";
import { byteCount, isOn, oneOf, required } from "./variables.ts";

const MIN_HASH_KEY_BYTES = 16;

export interface Settings {
  readonly outputBucket: string;
  readonly cipher: Cipher;
  readonly routing: Routing;
  readonly removeSource: boolean;
  readonly storage: Storage;
  readonly fanOutAboveBytes: number;
  readonly serialLimitBytes: number;
  hashKey(): Promise<Buffer | undefined>;
}

export function readSettings(env: Environment, connection: Connection): Settings {
  const hashSecret = env.SOURCE_HASH_SECRET_ID;
  const memoryMiB = Number(env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE) || Infinity;
  const outputBucket = required(env, "OUTPUT_BUCKET");
  const cipher = readCipher(env, connection);
  return {
    outputBucket,
    cipher,
    routing: {
      prefix: env.INBOX_PREFIX ?? "",
      suffix: env.INBOX_SUFFIX ?? "",
      outputPrefix: env.OUTPUT_PREFIX ?? "",
      outputSuffix: env.OUTPUT_SUFFIX ?? "",
      stripPrefix: isOn(env, "STRIP_PREFIX"),
      stripSuffix: isOn(env, "STRIP_SUFFIX"),
    },
    removeSource: isOn(env, "REMOVE_SOURCE"),
    storage: readStorage(env),
    fanOutAboveBytes: byteCount(env, "FAN_OUT_ABOVE_BYTES") ?? DEFAULT_FAN_OUT_ABOVE_BYTES,
    serialLimitBytes: byteCount(env, "SERIAL_LIMIT_BYTES") ?? serialLimitFor(cipher.direction, memoryMiB),
    hashKey: hashSecret ? keyLoader(hashSecret, connection, checkHashKey) : async () => undefined,
  };
}

function readStorage(env: Environment): Storage {
  const sse = env.OUTPUT_SSE?.trim();
  const isKms = sse?.startsWith("arn:");
  if (sse && !isKms && sse !== "AES256") throw new LastingError("OUTPUT_SSE must be AES256, or a KMS key's ARN");
  return {
    StorageClass: oneOf(env, "OUTPUT_STORAGE_CLASS", Object.values(StorageClass)),
    ACL: oneOf(env, "OUTPUT_ACL", ["bucket-owner-full-control"]),
    ...(sse && (isKms ? { ServerSideEncryption: "aws:kms", SSEKMSKeyId: sse } : { ServerSideEncryption: "AES256" })),
  };
}

function checkHashKey(value: Buffer): Buffer {
  if (value.length < MIN_HASH_KEY_BYTES) {
    throw new CipherError(`it needs ${MIN_HASH_KEY_BYTES} or more random characters`);
  }
  return value;
}
