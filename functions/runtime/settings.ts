import { readFileSync } from "node:fs";
import { ageCipher } from "../cipher/age/age.ts";
import { parseRecipientFile, parseRecipientList } from "../cipher/age/keys.ts";
import type { Cipher } from "../cipher/cipher.ts";
import { xorCipher } from "../cipher/xor/xor.ts";
import { DEFAULT_FAN_OUT_ABOVE_BYTES, type Environment } from "../contract/environment.ts";
import type { Routing } from "../contract/routing.ts";
import { LastingError } from "../transfer/errors.ts";
import type { Connection } from "./clients.ts";
import { keyLoader } from "./secrets.ts";

type Name = keyof Environment;

export interface Settings {
  readonly outputBucket: string;
  readonly cipher: Cipher;
  readonly routing: Routing;
  readonly removeSource: boolean;
  readonly fanOutAboveBytes: number;
}

export function readSettings(env: Environment, connection: Connection): Settings {
  return {
    outputBucket: required(env, "OUTPUT_BUCKET"),
    cipher: readCipher(env, connection),
    routing: {
      prefix: env.INBOX_PREFIX ?? "",
      suffix: env.INBOX_SUFFIX ?? "",
      outputPrefix: env.OUTPUT_PREFIX ?? "",
      outputSuffix: env.OUTPUT_SUFFIX ?? "",
    },
    removeSource: oneOf(env, "REMOVE_SOURCE", ["false", "true"]) === "true",
    fanOutAboveBytes: byteCount(env, "FAN_OUT_ABOVE_BYTES") ?? DEFAULT_FAN_OUT_ABOVE_BYTES,
  };
}

export function required(env: Environment, name: Name): string {
  const value = env[name]?.trim();
  if (!value) throw new LastingError(`${name} is not set`);
  return value;
}

function readCipher(env: Environment, connection: Connection): Cipher {
  const limit = byteCount(env, "XOR_LIMIT_BYTES");
  if (oneOf(env, "CIPHER", ["xor", "age"]) === "age") {
    if (limit) throw new LastingError("XOR_LIMIT_BYTES does not apply when CIPHER is age; unset it");
    return ageCipher(readRecipients(env));
  }
  // Whoever set recipients expects confidentiality, and must not get XOR without a word.
  if (!env.CIPHER && (env.AGE_RECIPIENTS || env.AGE_RECIPIENTS_FILE)) {
    throw new LastingError("AGE_RECIPIENTS is set but CIPHER is not; set CIPHER to age");
  }
  const keySecret = required(env, "XOR_KEY_SECRET_ID");
  return xorCipher(keyLoader(keySecret, connection), { limit, keySecret });
}

function readRecipients(env: Environment): string[] {
  const file = env.AGE_RECIPIENTS_FILE;
  try {
    return file ? parseRecipientFile(readFileSync(file)) : parseRecipientList(env.AGE_RECIPIENTS ?? "");
  } catch (error) {
    throw new LastingError(`${file ? "AGE_RECIPIENTS_FILE" : "AGE_RECIPIENTS"}: ${(error as Error).message}`);
  }
}

/** The first choice is the default. */
function oneOf(env: Environment, name: Name, choices: [string, string]): string {
  const value = env[name]?.trim().toLowerCase() || choices[0];
  if (!choices.includes(value)) throw new LastingError(`${name} must be ${choices.join(" or ")}`);
  return value;
}

function byteCount(env: Environment, name: Name): number | undefined {
  const value = env[name]?.trim();
  if (!value) return undefined;
  if (!/^[1-9]\d{0,14}$/.test(value)) throw new LastingError(`${name} must be a whole number of bytes, 1 or more`);
  return Number(value);
}
