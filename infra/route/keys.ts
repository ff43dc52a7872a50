/** The keys that a route's props name or call for. */
import { Annotations, Fn, RemovalPolicy, Token } from "aws-cdk-lib";
import { type IKey, Key } from "aws-cdk-lib/aws-kms";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";
import type { Construct } from "constructs";
import { parseRecipientList } from "../../lib/cipher/age/keys.ts";
import { withErrorPrefix } from "../../lib/contract/errors.ts";
import { regionOfKmsKey } from "../../lib/contract/kms-arn.ts";
import type { PublicKeySummary } from "../../lib/contract/outputs.ts";
import { isPendingLookup, refuseToken } from "../resources/checks.ts";
import { generateSecret, idOf } from "../resources/secrets.ts";
import type { PgpKeyChecker } from "./pgp-keys.ts";
import type { RouteProps } from "./props.ts";
import { type KeyResources, usesXor } from "./variables.ts";

/** Lambda allows 4 KB for the whole environment, and one post-quantum recipient takes half of that. */
const MAX_INLINE_RECIPIENTS = 2048;

export interface RouteKeys {
  readonly resources: KeyResources;
  /** The text of each file that `resources` names. */
  readonly files: Readonly<Record<string, string>>;
  /** All the secrets that the functions read for this route. */
  readonly secrets: ISecret[];
  /** The XOR secret, which readers of the outputs need too. */
  readonly keySecret?: ISecret;
  readonly kmsKey?: IKey;
  readonly publicKeys: PublicKeySummary[];
}

export function setUpKeys(scope: Construct, props: RouteProps, checker: PgpKeyChecker): RouteKeys {
  const { decryptWith, pgpSigningKey } = props;
  const keySecret = usesXor(props) ? xorSecret(scope, props) : undefined;
  const kmsKey = kmsKeyOf(scope, props);
  const ageList = ageListOf(scope, props);
  const isInline = ageList !== undefined && ageList.length <= MAX_INLINE_RECIPIENTS;
  const recipients = checker.check(scope, props, "pgpRecipients");
  const signers = checker.check(scope, props, "pgpSigners");

  const files: Record<string, string> = {};
  const file = (name: string, text: string | undefined): string | undefined => {
    if (text) files[name] = text;
    return text && name;
  };
  const resources = {
    keySecret: keySecret && idOf(keySecret),
    decryptWith: decryptWith && idOf(decryptWith),
    pgpSigningKey: pgpSigningKey && idOf(pgpSigningKey),
    ageKmsKey: kmsKey?.keyArn,
    ageRecipients: isInline ? ageList : undefined,
    ageRecipientsFile: file("age-recipients.txt", isInline ? undefined : ageList?.replaceAll(",", "\n")),
    pgpRecipientsFile: file("pgp-recipients.asc", recipients?.armored),
    pgpSignersFile: file("pgp-signers.asc", signers?.armored),
  };
  const secrets = [keySecret, decryptWith, pgpSigningKey].filter((secret) => secret !== undefined);
  const publicKeys = [recipients, signers].flatMap((checked) => checked?.summaries ?? []);
  return { resources, files, secrets, keySecret, kmsKey, publicKeys };
}

function xorSecret(scope: Construct, { keySecret }: RouteProps): ISecret {
  Annotations.of(scope).addWarningV2(
    "bucket-cipher:xor",
    "XOR is obfuscation, not encryption: anyone who has one file both plain and encrypted can work out the key, " +
      "and tampering is not detected. For real confidentiality set ageKmsKey or ageRecipients.",
  );
  return (
    keySecret ?? generateSecret(scope, "Key", "bucket-cipher XOR key text. The outputs cannot be read without it.")
  );
}

function kmsKeyOf(scope: Construct, { ageKmsKey: key }: RouteProps): IKey | undefined {
  if (key === "create") {
    const description = "bucket-cipher: wraps each output's age file key. The outputs cannot be read without it.";
    return new Key(scope, "AgeKey", { description, enableKeyRotation: true, removalPolicy: RemovalPolicy.RETAIN });
  }
  if (typeof key === "string") refuseToken("ageKmsKey, as text,", key);
  if (typeof key === "string") throw new Error('ageKmsKey must be a KMS key, or "create"');
  if (key && !Token.isUnresolved(key.keyArn)) withErrorPrefix("ageKmsKey", () => regionOfKmsKey(key.keyArn));
  return key;
}

function ageListOf(scope: Construct, { ageRecipients, ageKmsKey }: RouteProps): string | undefined {
  if (!ageRecipients || (ageKmsKey && ageRecipients.length === 0)) return undefined;
  if (Array.isArray(ageRecipients) && Token.isUnresolved(ageRecipients)) return Fn.join(",", ageRecipients);
  const given = [ageRecipients].flat().join(",");
  if (Token.isUnresolved(given) || isPendingLookup(given)) return given;
  const recipients = withErrorPrefix("ageRecipients", () => parseRecipientList(given));
  if (new Set(recipients.map((recipient) => /^age1(tag)?pq1/.test(recipient))).size > 1) {
    const message = "Outputs are only post-quantum secure if every one of ageRecipients is a post-quantum key.";
    Annotations.of(scope).addWarningV2("bucket-cipher:mixed-recipients", message);
  }
  return recipients.join(",");
}
