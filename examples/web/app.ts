/** What server.mjs needs on AWS. The context in cdk.json gives the local pipeline the same settings. */
import { App, CfnOutput, Stack } from "aws-cdk-lib";
import { AccountRootPrincipal, Role } from "aws-cdk-lib/aws-iam";
import { HttpMethods } from "aws-cdk-lib/aws-s3";
import { BucketCipher } from "bucket-cipher";

const PAGE_ORIGIN = "http://127.0.0.1:8080";

const stack = new Stack(new App(), "BucketCipherWebExample");

const cipher = new BucketCipher(stack, "Cipher", {
  ageKmsKey: "create",
  outputSuffix: ".age",
  receipts: true,
  // The page talks to S3 only to upload.
  inboxBucketProps: {
    cors: [{ allowedOrigins: [PAGE_ORIGIN], allowedMethods: [HttpMethods.PUT], allowedHeaders: ["content-type"] }],
  },
});

// Put your own server's role here. A presigned URL has the rights of whoever signed it.
const server = new Role(stack, "Server", { assumedBy: new AccountRootPrincipal() });
cipher.grantUpload(server);
cipher.grantRead(server);
cipher.receiptBucket?.grantRead(server);

new CfnOutput(stack, "ServerRoleArn", { value: server.roleArn });
