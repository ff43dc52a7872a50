/** The exchange in cdk.json, as a CDK app of one's own. `cdk deploy` in this folder runs it. */
import { App, Duration, Stack } from "aws-cdk-lib";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { BucketCipher } from "bucket-cipher";

const PGP_SECRET_ARN = "arn:aws:secretsmanager:us-east-1:111111111111:secret:bucket-cipher/pgp-abcdef";

const stack = new Stack(new App(), "BucketCipherPartnersExample");
const ourKey = Secret.fromSecretCompleteArn(stack, "OurKey", PGP_SECRET_ARN);

new BucketCipher(stack, "Cipher", {
  receipts: true,
  routes: {
    "to-bank": {
      prefix: "to-bank/",
      pgpRecipients: ["bank.asc", "public.asc"],
      pgpSigningKey: ourKey,
      outputSuffix: ".pgp",
      deliverOnce: true,
    },
    "from-bank": {
      prefix: "from-bank/",
      suffixes: [".pgp", ".gpg", ".asc"],
      ignoreSuffixes: [".filepart"],
      stripSuffix: true,
      decryptWith: ourKey,
      pgpSigners: ["bank.asc"],
      ageKmsKey: "create",
      removeSource: true,
      keepVersions: Duration.days(400),
      expectEvery: Duration.hours(74),
    },
    "to-insurer": {
      prefix: "to-insurer/",
      pgpRecipients: ["insurer.asc"],
      pgpArmor: true,
      outputSuffix: ".asc",
      deliverOnce: true,
    },
    archive: {
      prefix: "archive/",
      ageKmsKey: "create",
    },
  },
});
