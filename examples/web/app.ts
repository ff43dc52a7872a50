/** What the server needs on AWS. The context in cdk.json gives the local pipeline the same settings. */
import { App, CfnOutput, Stack } from "aws-cdk-lib";
import { AccountRootPrincipal, Role } from "aws-cdk-lib/aws-iam";
import { BucketCipher } from "bucket-cipher";

const stack = new Stack(new App(), "BucketCipherWebExample");

const cipher = new BucketCipher(stack, "Cipher", { ageKmsKey: "create", outputSuffix: ".age", receipts: true });

// Put your own server's role here.
const server = new Role(stack, "Server", { assumedBy: new AccountRootPrincipal() });
cipher.grantClient(server);

new CfnOutput(stack, "ServerRoleArn", { value: server.roleArn });
