/** The stack that `npm run test:aws` deploys. Nothing in it is retained. */
import {
  App,
  Aspects,
  CfnOutput,
  CfnResource,
  CliCredentialsStackSynthesizer,
  Duration,
  RemovalPolicy,
  SecretValue,
  Size,
  Stack,
} from "aws-cdk-lib";
import { AccountRootPrincipal, Role } from "aws-cdk-lib/aws-iam";
import { Key } from "aws-cdk-lib/aws-kms";
import { Bucket } from "aws-cdk-lib/aws-s3";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { BucketCipher } from "../../dist/infra/index.cjs";

const app = new App();
const name = app.node.getContext("name");
// The asset bucket has the stack's name. With it, the account needs no bootstrap stack.
const stack = new Stack(app, name, { synthesizer: new CliCredentialsStackSynthesizer({ fileAssetsBucketName: name }) });

const brokenKey = new Secret(stack, "BrokenKey", { secretStringValue: SecretValue.unsafePlainText("not a key") });
const cipher = new BucketCipher(stack, "Cipher", {
  receipts: true,
  fanOutAbove: Size.mebibytes(5),
  routes: {
    xor: { prefix: "xor/" },
    kms: { prefix: "kms/", ageKmsKey: new Key(stack, "Key", { pendingWindow: Duration.days(7) }) },
    once: { prefix: "once/", deliverOnce: true },
    broken: { prefix: "broken/", keySecret: brokenKey },
  },
});

const output = (id, value) => new CfnOutput(stack, `${id}Output`, { value }).overrideLogicalId(id);
function role(id) {
  const created = new Role(stack, `${id}Role`, { assumedBy: new AccountRootPrincipal() });
  output(id, created.roleArn);
  return created;
}
role("Nobody");
cipher.route("xor").grantUpload(role("Uploader"));
cipher.route("kms").grantRead(role("Reader"));
cipher.route("xor").grantClient(role("Client"));
output("BrokenKeyArn", brokenKey.secretArn);
output("PlainBucket", new Bucket(stack, "Plain", { enforceSSL: true }).bucketName);
output("VersionedBucket", new Bucket(stack, "Versioned", { enforceSSL: true, versioned: true }).bucketName);

Aspects.of(stack).add({
  visit(node) {
    if (node instanceof CfnResource && node.cfnOptions.deletionPolicy) node.applyRemovalPolicy(RemovalPolicy.DESTROY);
  },
});
