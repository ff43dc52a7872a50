/** What the local pipeline is to run, with the secrets and files that its routes name. */
import { randomBytes } from "node:crypto";
import type { Key } from "openpgp";
import type { RouteInput } from "../infra/route/rules.ts";
import { type KeyResources, variablesOf, withoutBlanks } from "../infra/route/variables.ts";
import { expiryDateOf, fingerprintOf } from "../lib/cipher/pgp/keys.ts";
import type { SecretKeys } from "../lib/cipher/secret-keys.ts";
import type { Environment } from "../lib/contract/environment.ts";
import { type PublicKeySummary, type RouteDescription, WITHHELD } from "../lib/contract/outputs.ts";
import { KEY_SECRET, OUTPUT, PUBLIC_KEYS } from "./address.ts";

export interface LocalKeys {
  readonly xorKeys?: readonly Buffer[];
  readonly decryptWith?: SecretKeys;
  readonly signingKey?: Key;
  readonly ageRecipients?: readonly string[];
  readonly kmsKey?: string;
  readonly pgpRecipients?: readonly Key[];
  readonly pgpSigners?: readonly Key[];
}

export class LocalPlan {
  /** The pipeline's own settings. Those that name its resources are filled in later. */
  readonly env: Environment;
  readonly routes: RouteDescription[] = [];
  readonly secrets = new Map<string, string>();
  /** The contents of key files, by name. */
  readonly files = new Map<string, string>();

  constructor(env: Environment) {
    this.env = env;
  }

  async addRoute(name: string | undefined, props: RouteInput, keys: LocalKeys, outputBucket = OUTPUT): Promise<void> {
    const { xorKeys, decryptWith, signingKey, pgpRecipients, pgpSigners } = keys;
    const file = (kind: string, list: readonly Key[] | undefined): string | undefined => {
      if (!list?.length) return undefined;
      const path = `${name ?? "default"}-${kind}.asc`;
      this.files.set(path, list.map((key) => key.toPublic().armor()).join(""));
      return path;
    };
    const resources: KeyResources = {
      keySecret: xorKeys && this.#secret(name ? `${KEY_SECRET}-${name}` : KEY_SECRET, xorLines(xorKeys)),
      decryptWith: decryptWith && this.#private(linesOfKeys(decryptWith)),
      pgpSigningKey: signingKey && this.#private([signingKey.armor()]),
      ageRecipients: keys.ageRecipients?.join(","),
      ageRecipientsFile: undefined,
      ageKmsKey: keys.kmsKey,
      pgpRecipientsFile: file("recipients", pgpRecipients),
      pgpSignersFile: file("signers", pgpSigners),
    };
    const variables = variablesOf(props, resources);
    const publicKeys = await summariesOf(keys);
    this.routes.push({ name, variables: withoutBlanks({ ...variables, OUTPUT_BUCKET: outputBucket }), publicKeys });
  }

  /** The routes as the stack outputs describe them to other commands. */
  published(): RouteDescription[] {
    return this.routes.map(({ variables, ...route }) => {
      const { DECRYPT_KEY_SECRET_ID, PGP_SIGNING_KEY_SECRET_ID, PGP_RECIPIENTS_FILE } = variables;
      const shown = {
        DECRYPT_KEY_SECRET_ID: DECRYPT_KEY_SECRET_ID && WITHHELD,
        PGP_SIGNING_KEY_SECRET_ID: PGP_SIGNING_KEY_SECRET_ID && WITHHELD,
        PGP_RECIPIENTS_FILE: PGP_RECIPIENTS_FILE && `s3://${PUBLIC_KEYS}/${PGP_RECIPIENTS_FILE}`,
      };
      return { ...route, variables: { ...variables, ...shown } };
    });
  }

  /** The emulator checks no credentials, so a private key is kept under a name that only the functions know. */
  #private(lines: string[]): string {
    return this.#secret(randomBytes(16).toString("hex"), lines);
  }

  #secret(id: string, lines: string[]): string {
    this.secrets.set(id, lines.join("\n"));
    return id;
  }
}

function linesOfKeys({ xorKeys, identities, pgpKeys }: SecretKeys): string[] {
  return [...xorLines(xorKeys), ...identities, ...pgpKeys.map((key) => key.armor())];
}

function xorLines(keys: readonly Buffer[]): string[] {
  return keys.map((key) => `hex:${key.toString("hex")}`);
}

export function summariesOf({ pgpRecipients, pgpSigners }: LocalKeys): Promise<PublicKeySummary[]> {
  return Promise.all([...summaries("recipient", pgpRecipients), ...summaries("signer", pgpSigners)]);
}

function summaries(role: PublicKeySummary["role"], keys: readonly Key[] = []): Promise<PublicKeySummary>[] {
  const use = role === "signer" ? "sign" : "encrypt";
  return keys.map(async (key) => ({ role, fingerprint: fingerprintOf(key), expires: await expiryDateOf(key, use) }));
}
