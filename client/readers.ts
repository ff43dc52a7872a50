import { createHash } from "node:crypto";
import { kmsUnwrap } from "../lib/aws/kms.ts";
import type { Bytes } from "../lib/cipher/cipher.ts";
import type { Keyring } from "../lib/cipher/decryption.ts";
import { release } from "../lib/cipher/streams.ts";
import { regionOfKmsKey } from "../lib/contract/kms-arn.ts";
import { OutputReader } from "./reader/output-reader.ts";
import { XorSecrets } from "./reader/xor-secrets.ts";
import type { OutputBuckets } from "./stack/deployment.ts";
import type { DeployedRoute } from "./stack/routes.ts";

export type Readers = (route: DeployedRoute | undefined) => OutputReader;

/** Gives each route its reader. Where no key is given, the route's secret and KMS are tried. */
export function readersFor(
  { s3, connection, readAhead, signal, warn }: OutputBuckets,
  keys: Keyring,
  { kmsKey, secrets = new XorSecrets(connection) }: { readonly kmsKey?: string; readonly secrets?: XorSecrets } = {},
): Readers {
  const readers = new Map<DeployedRoute | undefined, OutputReader>();
  return (route) => {
    const { ageKmsKey: arn, keySecret } = route ?? {};
    const region = arn ? regionOfKmsKey(arn) : connection.region;
    const keyring = { ...keys, kmsUnwrap: kmsUnwrap({ ...connection, region }, kmsKey) };
    const reader = readers.get(route) ?? new OutputReader({ s3, secrets, keyring, keySecret, readAhead, signal, warn });
    readers.set(route, reader);
    return reader;
  };
}

export async function digestOf(source: Bytes): Promise<string> {
  const hash = createHash("sha256");
  for await (const piece of source) {
    hash.update(piece);
    release(piece);
  }
  return hash.digest("hex");
}
