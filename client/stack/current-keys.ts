/** The keys that a route encrypts to at present. */
import { GetObjectCommand } from "@aws-sdk/client-s3";
import type { PrivateKey } from "openpgp";
import { keyLoader } from "../../lib/aws/secrets.ts";
import type { Cipher, Label } from "../../lib/cipher/cipher.ts";
import { pgpLabel } from "../../lib/cipher/pgp/label.ts";
import { isPermanent } from "../../lib/contract/aws-errors.ts";
import type { Output } from "../../lib/provenance/provenance.ts";
import { readCipher, readSigningKey } from "../../lib/settings/cipher.ts";
import { UsageError } from "../errors.ts";
import type { OutputBuckets } from "./deployment.ts";
import type { DeployedRoute } from "./routes.ts";

/** Returns undefined for a route that only decrypts. */
export async function currentCipherOf(buckets: OutputBuckets, route: DeployedRoute): Promise<Cipher | undefined> {
  if (route.areKeysUnknown) {
    throw new UsageError(
      "this stack does not say which keys it uses; deploy it again, or name them with -r, -R or --kms-key",
    );
  }
  const action = route.action;
  if (action === "decrypt") return undefined;

  // For a route that re-encrypts, only the encrypting half is wanted.
  const decrypting = { DECRYPT_KEY_SECRET_ID: undefined, PGP_SIGNERS_FILE: undefined, XOR_LIMIT_BYTES: undefined };
  const variables = action === "re-encrypt" ? { ...route.variables, ...decrypting } : route.variables;
  const file = await download(buckets, variables.PGP_RECIPIENTS_FILE ?? variables.AGE_RECIPIENTS_FILE);
  return readCipher(variables, { connection: buckets.connection, readFile: () => file });
}

async function download({ s3, signal }: OutputBuckets, url = ""): Promise<Buffer> {
  const [, Bucket, Key] = /^s3:\/\/([^/]+)\/(.*)/.exec(url) ?? [];
  if (!Bucket) return Buffer.alloc(0);
  const { Body } = await s3.send(new GetObjectCommand({ Bucket, Key }), { abortSignal: signal });
  return Buffer.from((await Body?.transformToByteArray()) ?? []);
}

export async function signingKeyOf(
  { connection }: OutputBuckets,
  route: DeployedRoute,
): Promise<PrivateKey | undefined> {
  const secret = route.pgpSigningKey;
  return secret ? keyLoader(secret, connection, readSigningKey)() : undefined;
}

/** The label that a new output would get, as far as we may read the keys. */
export async function currentLabelOf(buckets: OutputBuckets, route: DeployedRoute): Promise<Label | undefined> {
  try {
    const cipher = await currentCipherOf(buckets, route);
    const target = await cipher?.target();
    return target?.label;
  } catch (error) {
    if (!isPermanent(error) && !(error instanceof UsageError)) throw error;
    const recipients = route.publicKeys?.filter(({ role }) => role === "recipient") ?? [];
    return recipients.length > 0 ? pgpLabel(recipients.map(({ fingerprint }) => fingerprint)) : undefined;
  }
}

/**
 * Returns a test for "is under former keys". Without access to the XOR key, it sees only a change of cipher or secret.
 */
export function formerKeysCheck(buckets: OutputBuckets): (route: DeployedRoute, output: Output) => Promise<boolean> {
  const labels = new Map<DeployedRoute, Promise<Label | undefined>>();
  function labelOf(route: DeployedRoute): Promise<Label | undefined> {
    return currentLabelOf(buckets, route).catch((error) => {
      buckets.signal.throwIfAborted();
      buckets.warn(
        `the current keys could not be read, so outputs under former keys are not counted: ${buckets.explain(error)}`,
      );
      return undefined;
    });
  }
  return async (route, { provenance: { label } }) => {
    if (!route.cipher || route.areKeysUnknown) return false;
    labels.set(route, labels.get(route) ?? labelOf(route));
    const current = await labels.get(route);
    if (current) return label.cipher !== current.cipher || label.keyId !== current.keyId;
    return label.cipher !== route.cipher || (label.keySecret ?? route.keySecret) !== route.keySecret;
  };
}
