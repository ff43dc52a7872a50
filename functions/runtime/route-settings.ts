import { type Environment, serialLimitFor } from "../../lib/contract/environment.ts";
import type { SettingsOf } from "../../lib/contract/route-settings.ts";
import { byteCount, readSettings, required } from "../../lib/contract/variables.ts";
import { type KeySources, readCipher } from "../../lib/settings/cipher.ts";
import { readStorage } from "../../lib/settings/storage.ts";
import type { Storage } from "../../lib/transfer/destination.ts";
import type { Delivery } from "../commit/delivery.ts";

export interface RouteSettings extends SettingsOf<"delivery">, Pick<Delivery, "cipher" | "serialLimitBytes"> {
  readonly outputBucket: string;
  readonly kmsKeyArn?: string;
  readonly storage: Storage;
  /** The secret that holds the HMAC key of upload ids. */
  readonly hashSecret?: string;
}

export function readRouteSettings(env: Environment, sources: KeySources): RouteSettings {
  const memoryMiB = Number(env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE) || Infinity;
  const outputBucket = required(env, "OUTPUT_BUCKET");
  const cipher = readCipher(env, sources);
  return {
    outputBucket,
    cipher,
    ...readSettings(env, "delivery"),
    kmsKeyArn: env.AGE_KMS_KEY_ARN,
    storage: readStorage(env),
    serialLimitBytes: byteCount(env, "SERIAL_LIMIT_BYTES") ?? serialLimitFor(cipher.action, memoryMiB),
    hashSecret: env.SOURCE_HASH_SECRET_ID,
  };
}
