/** What each route takes and does, and its keys. */
import pMap from "p-map";
import type { Connection } from "../lib/aws/clients.ts";
import { keyLoader } from "../lib/aws/secrets.ts";
import { recipientsOf } from "../lib/cipher/age/keys.ts";
import { keyId } from "../lib/cipher/cipher.ts";
import { expiryDateOf, fingerprintOf } from "../lib/cipher/pgp/keys.ts";
import { readSecretKeys } from "../lib/cipher/secret-keys.ts";
import { describeError } from "../lib/contract/aws-errors.ts";
import { CIPHERS } from "../lib/contract/ciphers.ts";
import { WITHHELD } from "../lib/contract/outputs.ts";
import { type Setting, settingsIn } from "../lib/contract/route-settings.ts";
import { nameOfRoute, outputStartOf } from "../lib/contract/routing.ts";
import { variableOf } from "../lib/contract/variables.ts";
import type { Deployment } from "./stack/deployment.ts";
import { PARALLEL_HEADS } from "./stack/receipts.ts";
import { type DeployedRoute, filterOf } from "./stack/routes.ts";

export interface KeyLine {
  readonly role: "recipient" | "signer" | "signs with" | "decrypts with" | "XOR key";
  /** A fingerprint, an age public key, a KMS key's ARN or an XOR key's id. */
  readonly id?: string;
  readonly expires?: string;
  /** The secret that holds the key, which is what a backup needs. */
  readonly secret?: string;
  /** Why there is no `id`. */
  readonly problem?: string;
}

export interface RouteOutline {
  readonly name: string;
  readonly takes: string;
  readonly ignores?: string;
  readonly does: string;
  readonly writes: string;
}

export interface RouteSummary extends RouteOutline {
  readonly keys: KeyLine[];
}

export function describeRoutes({ chosen, connection }: Deployment): Promise<RouteSummary[]> {
  const describe = async (route: DeployedRoute) => ({ ...summaryOf(route), keys: await keysOf(route, connection) });
  return pMap(chosen, describe, { concurrency: PARALLEL_HEADS });
}

export function summaryOf(route: DeployedRoute): RouteOutline {
  const {
    variables,
    action,
    cipher,
    ignoreSuffixes = [],
    ignoreNames = [],
    outputBucket,
    outputSuffix,
    areKeysUnknown,
  } = route;
  const delivery = settingsIn("delivery").filter(({ name }) => variableOf(variables, name));
  // `removeSource` is described last, since it happens last.
  const isRemoval = ({ name }: Setting): number => Number(name === "removeSource");
  const steps = [
    action !== "encrypt" && "decrypt",
    variableOf(variables, "pgpSigners") && "check the signer",
    route.pgpSigningKey && "sign",
    cipher && `encrypt with ${CIPHERS[cipher].title}`,
    ...delivery.sort((a, b) => isRemoval(a) - isRemoval(b)).map(({ does }) => does),
  ];
  const stripped = route.stripSuffix ? ", without the suffix" : "";
  return {
    name: nameOfRoute(route),
    takes: filterOf(route),
    ignores: [...ignoreSuffixes.map((suffix) => `*${suffix}`), ...ignoreNames].join(" ") || undefined,
    does: areKeysUnknown ? "not known until the stack is deployed again" : steps.filter(Boolean).join(", "),
    writes: `s3://${outputBucket}/${outputStartOf(route)}*${outputSuffix}${stripped}`,
  };
}

async function keysOf(route: DeployedRoute, connection: Connection): Promise<KeyLine[]> {
  const {
    publicKeys = [],
    variables: { AGE_RECIPIENTS_FILE },
  } = route;
  const listed = [
    ...(route.ageRecipients?.split(",") ?? []),
    AGE_RECIPIENTS_FILE && `those in ${AGE_RECIPIENTS_FILE}`,
    route.ageKmsKey,
  ];
  return [
    ...(await keysInSecret("decrypts with", route.decryptWith, connection)),
    ...publicKeys.map(({ role, fingerprint, expires }) => ({ role, id: fingerprint, expires })),
    ...listed.filter(Boolean).map((id) => ({ role: "recipient" as const, id })),
    ...(await keysInSecret("signs with", route.pgpSigningKey, connection)),
    ...(await keysInSecret("XOR key", route.keySecret, connection)),
  ];
}

/** Every key in a secret decrypts, but only the first signs or encrypts. */
async function keysInSecret(
  role: KeyLine["role"],
  secret: string | undefined,
  connection: Connection,
): Promise<KeyLine[]> {
  if (!secret) return [];
  if (secret === WITHHELD) return [{ role, problem: "a key file given to the local pipeline" }];
  try {
    const { pgpKeys, identities, xorKeys } = await keyLoader(secret, connection, readSecretKeys)();
    const use = role === "signs with" ? "sign" : "encrypt";
    const pgp = await Promise.all(
      pgpKeys.map(async (key) => ({ role, id: fingerprintOf(key), expires: await expiryDateOf(key, use) })),
    );
    const otherIds = [...(await recipientsOf(identities)), ...xorKeys.map((key) => `id ${keyId(key)}`)];
    const all = [...pgp, ...otherIds.map((id) => ({ role, id }))].map((key) => ({ ...key, secret }));
    return role === "decrypts with" ? all : all.slice(0, 1);
  } catch (error) {
    return [{ role, secret, problem: `not shown: ${describeError(error)}` }];
  }
}
