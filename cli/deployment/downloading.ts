import { createHash } from "node:crypto";
import type { Bytes } from "../../functions/cipher/cipher.ts";
import type { Keyring } from "../../functions/cipher/decryption.ts";
import { release } from "../../functions/cipher/streams.ts";
import { regionOfKmsKey } from "../../functions/contract/kms-arn.ts";
import { type Address, outputKeyOf } from "../../functions/contract/routing.ts";
import { kmsUnwrap } from "../../functions/runtime/kms.ts";
import { OutputReader } from "../../reader/output-reader.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { warn } from "../terminal/terminal.ts";
import type { OutputPlace } from "./deployment.ts";

/** Where no key is given, the stack's secret and KMS are tried. */
export function readerFor({ s3, connection, outputs }: OutputPlace, keys: Keyring, kmsKey?: string): OutputReader {
  const region = outputs.AgeKmsKeyArn ? regionOfKmsKey(outputs.AgeKmsKeyArn) : connection.region;
  const keyring = { ...keys, kmsUnwrap: kmsUnwrap({ ...connection, region }, kmsKey) };
  return new OutputReader({ s3, connection, keyring, keySecret: outputs.KeySecretArn, signal: interrupted, warn });
}

export function outputAddress({ outputs, routing }: OutputPlace, inboxKey: string): Address {
  return { bucket: outputs.OutputBucket, key: outputKeyOf(routing, inboxKey) };
}

export async function digestOf(source: Bytes): Promise<string> {
  const hash = createHash("sha256");
  for await (const piece of source) {
    hash.update(piece);
    release(piece);
  }
  return hash.digest("hex");
}
