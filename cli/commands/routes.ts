import pMap from "p-map";
import { findDeployment, type OperatorOptions } from "../../client/stack/deployment.ts";
import { PARALLEL_LOOKS } from "../../client/stack/receipts.ts";
import { type DeployedRoute, filterOf } from "../../client/stack/routes.ts";
import type { Connection } from "../../lib/aws/clients.ts";
import { keyLoader } from "../../lib/aws/secrets.ts";
import { recipientsOf } from "../../lib/cipher/age/keys.ts";
import { keyId } from "../../lib/cipher/cipher.ts";
import { expiryDateOf, fingerprintOf } from "../../lib/cipher/pgp/keys.ts";
import { readSecretKeys } from "../../lib/cipher/secret-keys.ts";
import { describeError } from "../../lib/contract/aws-errors.ts";
import { CIPHERS } from "../../lib/contract/ciphers.ts";
import { type Setting, settingsIn } from "../../lib/contract/route-settings.ts";
import { nameOfRoute, outputStartOf } from "../../lib/contract/routing.ts";
import { variableOf } from "../../lib/contract/variables.ts";
import { WITHHELD } from "../../local/address.ts";
import { print } from "../terminal/terminal.ts";

interface KeyLine {
  readonly role: "recipient" | "signer" | "signs with" | "decrypts with" | "XOR key";
  /** A fingerprint, an age public key, a KMS key's ARN or an XOR key's id. */
  readonly id?: string;
  readonly expires?: string;
  /** The secret that holds it, which is what a backup needs. */
  readonly secret?: string;
  /** Why there is no `id`. */
  readonly problem?: string;
}

interface Summary {
  readonly name: string;
  readonly takes: string;
  readonly ignores?: string;
  readonly does: string;
  readonly writes: string;
}

export async function routes(options: OperatorOptions): Promise<void> {
  const { chosen, connection } = await findDeployment(options);
  const described = await pMap(
    chosen,
    async (route) => ({ ...summaryOf(route), keys: await keysOf(route, connection) }),
    { concurrency: PARALLEL_LOOKS },
  );
  if (options.json) return print(JSON.stringify({ routes: described }));

  for (const route of described) await printRoute(route, route.keys);
}

async function printRoute({ name, takes, ignores, does, writes }: Summary, keys: KeyLine[]): Promise<void> {
  const printRow = (label: string, text: string): Promise<void> => print(`  ${label.padEnd(14)} ${text}`);
  await print(name);
  await printRow("takes", takes);
  if (ignores) await printRow("ignores", ignores);
  await printRow("does", does);
  await printRow("writes", writes);
  for (const key of keys) await printRow(key.role, describeKey(key));
  for (const secret of new Set(keys.map((key) => key.secret))) if (secret) await printRow("secret", secret);
}

function describeKey({ id, problem, expires }: KeyLine): string {
  if (!expires) return `${id ?? problem}`;
  const today = new Date().toISOString().slice(0, 10);
  return `${id}, ${expires < today ? "EXPIRED" : "expires"} ${expires}`;
}

function summaryOf(route: DeployedRoute): Summary {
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
  // The upload is removed last.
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
