import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Annotations, FileSystem, RemovalPolicy, Token } from "aws-cdk-lib";
import { Code, type ILayerVersion, LayerVersion } from "aws-cdk-lib/aws-lambda";
import { type ISecret, Secret } from "aws-cdk-lib/aws-secretsmanager";
import type { Construct } from "constructs";
import { parseRecipientList } from "../functions/cipher/age/keys.ts";
import type { Environment } from "../functions/contract/environment.ts";
import type { BucketCipherProps } from "./props.ts";

/** Lambda allows 4 KB for the whole environment, and one post-quantum recipient takes half of that. */
const MAX_INLINE_RECIPIENTS = 2048;

/** What the functions need in order to encrypt. */
export interface Encryption {
  readonly environment: Environment;
  readonly keySecret?: ISecret;
  readonly layers?: ILayerVersion[];
}

export function createEncryption(scope: Construct, props: BucketCipherProps): Encryption {
  return props.ageRecipients ? age(scope, props.ageRecipients.join(",")) : xor(scope, props);
}

function xor(scope: Construct, { keySecret = generateKey(scope), xorLimitBytes }: BucketCipherProps): Encryption {
  Annotations.of(scope).addWarningV2(
    "bucket-cipher:xor",
    "XOR only hides data from a casual look: known plaintext gives the key away, and tampering goes unseen. " +
      "For real confidentiality set ageRecipients, which selects age.",
  );
  const environment = {
    CIPHER: "xor",
    XOR_KEY_SECRET_ID: keySecret.secretFullArn ?? keySecret.secretName,
    XOR_LIMIT_BYTES: xorLimitBytes?.toString(),
  };
  return { environment, keySecret };
}

function generateKey(scope: Construct): ISecret {
  return new Secret(scope, "Key", {
    description: "bucket-cipher XOR key text. The outputs cannot be read without it.",
    // Any change to these makes CloudFormation generate a new key in place of the old one.
    generateSecretString: {
      passwordLength: 64,
      excludeCharacters: "ghijklmnopqrstuvwxyz",
      excludeUppercase: true,
      excludePunctuation: true,
      requireEachIncludedType: false,
    },
    // Outputs outlive a switch to age, and copies of them outlive the stack.
    removalPolicy: RemovalPolicy.RETAIN,
  });
}

function age(scope: Construct, list: string): Encryption {
  const inline = (text: string): Encryption => ({ environment: { CIPHER: "age", AGE_RECIPIENTS: text } });
  if (Token.isUnresolved(list)) return inline(list);
  const recipients = checkRecipients(scope, list);
  const checked = recipients.join(",");
  if (checked.length <= MAX_INLINE_RECIPIENTS) return inline(checked);

  const folder = FileSystem.mkdtemp("bucket-cipher-");
  writeFileSync(join(folder, "age-recipients.txt"), recipients.join("\n"));
  return {
    environment: { CIPHER: "age", AGE_RECIPIENTS_FILE: "/opt/age-recipients.txt" },
    layers: [new LayerVersion(scope, "Recipients", { code: Code.fromAsset(folder) })],
  };
}

function checkRecipients(scope: Construct, list: string): string[] {
  let recipients: string[];
  try {
    recipients = parseRecipientList(list);
  } catch (error) {
    throw new Error(`ageRecipients: ${(error as Error).message}`);
  }
  if (new Set(recipients.map((recipient) => /^age1(tag)?pq1/.test(recipient))).size > 1) {
    const message = "Outputs are only post-quantum secure if every one of ageRecipients is a post-quantum key.";
    Annotations.of(scope).addWarningV2("bucket-cipher:mixed-recipients", message);
  }
  return recipients;
}
