/** What the functions need for the cipher that the props select. */

import { Annotations, RemovalPolicy, Token } from "aws-cdk-lib";
import { type IKey, Key } from "aws-cdk-lib/aws-kms";
import { type ILayerVersion, LayerVersion } from "aws-cdk-lib/aws-lambda";
import { type ISecret, Secret } from "aws-cdk-lib/aws-secretsmanager";
import type { Construct } from "constructs";
import { parseRecipientList } from "../functions/cipher/age/keys.ts";
import type { Environment } from "../functions/contract/environment.ts";
import { naming } from "../functions/contract/errors.ts";
import { codeOfFiles } from "./assets.ts";
import { acknowledge } from "./checkers.ts";
import { checkedPgpKeys } from "./pgp-keys.ts";
import type { BucketCipherProps } from "./props.ts";

/** Lambda allows 4 KB for the whole environment, and one post-quantum recipient takes half of that. */
const MAX_INLINE_RECIPIENTS = 2048;

export interface CipherSetup {
  readonly environment: Environment;
  /** All the secrets that the functions read. */
  readonly secrets: ISecret[];
  /** The XOR secret, which readers of the outputs need too. */
  readonly keySecret?: ISecret;
  readonly kmsKey?: IKey;
  readonly layers?: ILayerVersion[];
  readonly usesOpenPgp?: boolean;
}

export function setUpCipher(scope: Construct, props: BucketCipherProps): CipherSetup {
  if (props.decryptWith) return decryption(scope, props, props.decryptWith);
  if (!props.pgpRecipients && !props.ageRecipients && !props.ageKmsKey) return xor(scope, props);

  const setup = props.pgpRecipients ? pgp(scope, props, props.pgpRecipients) : age(scope, props);
  const description = "bucket-cipher: keeps outputs' metadata from confirming a guess at their content.";
  const hashKey = generateSecret(scope, "SourceHashKey", description);
  return {
    ...setup,
    environment: { ...setup.environment, SOURCE_HASH_SECRET_ID: idOf(hashKey) },
    secrets: [...setup.secrets, hashKey],
  };
}

function xor(scope: Construct, props: BucketCipherProps): CipherSetup {
  Annotations.of(scope).addWarningV2(
    "bucket-cipher:xor",
    "XOR only hides data from a casual look: anyone who has one file both plain and encrypted can work out the key, " +
      "and tampering goes unseen. For real confidentiality set ageKmsKey or ageRecipients.",
  );
  const keySecret =
    props.keySecret ??
    generateSecret(scope, "Key", "bucket-cipher XOR key text. The outputs cannot be read without it.");
  const environment = {
    CIPHER: "xor",
    XOR_KEY_SECRET_ID: idOf(keySecret),
    XOR_LIMIT_BYTES: props.xorLimitBytes?.toString(),
  };
  return { environment, secrets: [keySecret], keySecret };
}

function age(scope: Construct, { ageRecipients, ageKmsKey }: BucketCipherProps): CipherSetup {
  const kmsKey = ageKmsKey === "create" ? createKmsKey(scope) : ageKmsKey;
  const common = { secrets: [], kmsKey, environment: { CIPHER: "age", AGE_KMS_KEY_ARN: kmsKey?.keyArn } };
  if (!ageRecipients || (kmsKey && ageRecipients.length === 0)) return common;

  const given = ageRecipients.join(",");
  const list = Token.isUnresolved(given) ? given : checkRecipients(scope, given).join(",");
  if (list.length <= MAX_INLINE_RECIPIENTS) {
    return { ...common, environment: { ...common.environment, AGE_RECIPIENTS: list } };
  }
  const { path, layers } = fileInLayer(scope, "Recipients", "age-recipients.txt", list.replaceAll(",", "\n"));
  return { ...common, layers, environment: { ...common.environment, AGE_RECIPIENTS_FILE: path } };
}

function pgp(scope: Construct, props: BucketCipherProps, recipients: readonly string[]): CipherSetup {
  const { pgpSigningKey, pgpArmor, pgpAllowLegacy } = props;
  const keys = checkedPgpKeys(scope, "pgpRecipients", recipients, pgpAllowLegacy);
  const { path, layers } = fileInLayer(scope, "Recipients", "pgp-recipients.asc", keys);
  const environment = {
    CIPHER: "pgp",
    PGP_RECIPIENTS_FILE: path,
    PGP_SIGNING_KEY_SECRET_ID: pgpSigningKey && idOf(pgpSigningKey),
    PGP_ARMOR: pgpArmor ? "true" : undefined,
    PGP_ALLOW_LEGACY: pgpAllowLegacy ? "true" : undefined,
  };
  return { environment, layers, secrets: pgpSigningKey ? [pgpSigningKey] : [], usesOpenPgp: true };
}

function decryption(
  scope: Construct,
  { pgpSigners, pgpAllowLegacy, xorLimitBytes }: BucketCipherProps,
  secret: ISecret,
): CipherSetup {
  const signers =
    pgpSigners &&
    fileInLayer(scope, "Signers", "pgp-signers.asc", checkedPgpKeys(scope, "pgpSigners", pgpSigners, pgpAllowLegacy));
  const environment = {
    DECRYPT_KEY_SECRET_ID: idOf(secret),
    PGP_SIGNERS_FILE: signers?.path,
    PGP_ALLOW_LEGACY: pgpAllowLegacy ? "true" : undefined,
    XOR_LIMIT_BYTES: xorLimitBytes?.toString(),
  };
  return { environment, layers: signers?.layers, secrets: [secret], usesOpenPgp: true };
}

function generateSecret(scope: Construct, id: string, description: string): ISecret {
  const secret = new Secret(scope, id, {
    description,
    // Any change to these makes CloudFormation generate a new key in place of the old one.
    generateSecretString: {
      passwordLength: 64,
      excludeCharacters: "ghijklmnopqrstuvwxyz",
      excludeUppercase: true,
      excludePunctuation: true,
      requireEachIncludedType: false,
    },
    // Outputs outlive a change of cipher, and copies of them outlive the stack.
    removalPolicy: RemovalPolicy.RETAIN,
  });
  acknowledge(secret, "SMG4");
  return secret;
}

function createKmsKey(scope: Construct): IKey {
  const description = "bucket-cipher: wraps each output's age file key. The outputs cannot be read without it.";
  return new Key(scope, "AgeKey", { description, enableKeyRotation: true, removalPolicy: RemovalPolicy.RETAIN });
}

function fileInLayer(
  scope: Construct,
  id: string,
  name: string,
  text: string,
): { path: string; layers: ILayerVersion[] } {
  return { path: `/opt/${name}`, layers: [new LayerVersion(scope, id, { code: codeOfFiles({ [name]: text }) })] };
}

function checkRecipients(scope: Construct, list: string): string[] {
  const recipients = naming("ageRecipients", () => parseRecipientList(list));
  if (new Set(recipients.map((recipient) => /^age1(tag)?pq1/.test(recipient))).size > 1) {
    const message = "Outputs are only post-quantum secure if every one of ageRecipients is a post-quantum key.";
    Annotations.of(scope).addWarningV2("bucket-cipher:mixed-recipients", message);
  }
  return recipients;
}

function idOf(secret: ISecret): string {
  return secret.secretFullArn ?? secret.secretName;
}
