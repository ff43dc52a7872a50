import { join } from "node:path";
import { Duration, Size } from "aws-cdk-lib";
import { Key } from "aws-cdk-lib/aws-kms";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { Topic } from "aws-cdk-lib/aws-sns";
import { KEY_SECRET } from "../../local/address.ts";
import { KMS_KEY } from "./kms.ts";
import { OFFLINE_ENV } from "./offline.ts";
import { RESULT_TOPIC } from "./permissions.ts";
import { synth } from "./synth.ts";
import { RECIPIENT } from "./test-keys.ts";

const ARRIVALS = { suffixes: [".pgp", ".gpg"], ignoreSuffixes: [".filepart"], stripSuffix: true };

const keyPath = (name) => join(import.meta.dirname, "../keys", `${name}.asc`);
const secret = (stack) => Secret.fromSecretCompleteArn(stack, "Secret", `${KEY_SECRET}-abcdef`);

/** `world.named` has the text of each. */
const named = (stack, name) =>
  stack.node.tryFindChild(name) ?? Secret.fromSecretCompleteArn(stack, name, `${KEY_SECRET}-named-${name}-abcdef`);

/** The stacks that the tests run. Their functions get these templates' settings and no more than their roles. */
export default function setup({ provide }) {
  Object.assign(process.env, { CDK_VALIDATION: OFFLINE_ENV.CDK_VALIDATION });
  const fanOutAbove = Size.mebibytes(8);
  const ageRecipients = [RECIPIENT];
  const pgpRecipients = [keyPath("partner")];
  const stacks = {
    xor: {},
    age: { ageRecipients },
    "xor, fan-out": { fanOutAbove },
    "age, fan-out": { fanOutAbove, ageRecipients },
    removeSource: { removeSource: true },
    "removeSource, fan-out": { removeSource: true, fanOutAbove },
    routed: { prefix: "in/", suffix: ".txt", outputPrefix: "out/", outputSuffix: ".enc", xorLimitBytes: 3 },
    "age, kms, fan-out": (stack) => ({ fanOutAbove, ageRecipients, ageKmsKey: Key.fromKeyArn(stack, "Kms", KMS_KEY) }),
    "xor, their bucket, fan-out": (stack) => ({
      fanOutAbove: Size.mebibytes(18),
      prefix: "請求書/",
      outputAcl: "bucket-owner-full-control",
      outputEncryptionHeader: true,
      keySecret: Secret.fromSecretCompleteArn(
        stack,
        "Secret",
        `${KEY_SECRET.replace("us-east-1", "eu-west-3")}-abcdef`,
      ),
    }),
    pgp: { pgpRecipients },
    "pgp, signed, fan-out": (stack) => ({ fanOutAbove, pgpRecipients, pgpSigningKey: secret(stack) }),
    decrypt: (stack) => ({ decryptWith: secret(stack) }),
    "decrypt, fan-out": (stack) => ({ fanOutAbove, decryptWith: secret(stack) }),
    "decrypt, signers, stripped": (stack) => ({
      decryptWith: secret(stack),
      pgpSigners: pgpRecipients,
      prefix: "in/",
      suffix: ".gpg",
      stripPrefix: true,
      stripSuffix: true,
    }),
    "one plain name": (stack) => ({
      routes: {
        sealed: {
          prefix: "in/",
          suffix: ".gpg",
          stripSuffix: true,
          decryptWith: named(stack, "us"),
          outputPrefix: "a/",
        },
        plain: { prefix: "in/", suffix: ".csv", outputPrefix: "b/" },
      },
    }),
    Zürich: {
      receipts: true,
      unmatched: "ignore",
      routes: { zurich: { prefix: "Zürich/", ageRecipients }, others: { ageRecipients } },
    },
    once: (stack) => ({
      fanOutAbove,
      receipts: true,
      resultTopic: Topic.fromTopicArn(stack, "Results", RESULT_TOPIC),
      routes: {
        pay: { prefix: "pay/", ageRecipients, deliverOnce: true },
        unique: { prefix: "unique/", ageRecipients, deliverOnce: true, uniqueNames: true },
        plain: { prefix: "plain/" },
      },
    }),
    exchange: (stack) => ({
      fanOutAbove,
      receipts: true,
      routes: {
        "to-bank": { prefix: "to-bank/", pgpRecipients, pgpSigningKey: named(stack, "us"), outputSuffix: ".pgp" },
        "from-bank": {
          prefix: "from-bank/",
          ...ARRIVALS,
          decryptWith: named(stack, "us"),
          pgpSigners: pgpRecipients,
          ageRecipients,
          ageKmsKey: Key.fromKeyArn(stack, "Kms", KMS_KEY),
          removeSource: true,
        },
        insurer: { prefix: "insurer/", ...ARRIVALS, decryptWith: named(stack, "curve") },
        archive: { prefix: "archive/", ageRecipients, expectEvery: Duration.hours(26) },
        moved: { prefix: "archive/moved/", decryptWith: named(stack, "old"), ageRecipients },
        plain: { prefix: "plain/" },
      },
    }),
  };
  const deploy = (props) => {
    const { app, template } = synth(props);
    return { template: template().toJSON(), assets: app.outdir };
  };
  provide("stacks", Object.fromEntries(Object.entries(stacks).map(([name, props]) => [name, deploy(props)])));
}
