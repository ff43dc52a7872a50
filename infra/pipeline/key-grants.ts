/** Grants of KMS keys and secrets. */
import { Stack } from "aws-cdk-lib";
import { Grant, type IGrantable } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";
import { Construct } from "constructs";
import { arnPatternOf } from "../resources/secrets.ts";
import type { RouteResources } from "../route/route.ts";

/** The same key may also be an `ageKmsKey`, and then a plain `kms:Decrypt` would open every output. */
export function grantThrough(
  service: "s3" | "secretsmanager",
  key: IKey | undefined,
  grantee: IGrantable,
  ...actions: string[]
): void {
  const { principalStatements = [], resourceStatements = [] } = key?.grant(grantee, ...actions) ?? {};
  for (const statement of [...principalStatements, ...resourceStatements]) {
    // It ends so in every partition, and the bucket or the secret may be in another region.
    statement.addCondition("StringLike", { "kms:ViaService": `${service}.*.amazonaws.com` });
  }
}

/** What a reader of a route's outputs needs. */
export function grantKeys(grantee: IGrantable, { outputKey, keys, props }: RouteResources): void {
  grantThrough("s3", outputKey, grantee, "kms:Decrypt");
  keys.kmsKey?.grant(grantee, "kms:Decrypt");
  for (const secret of [keys.keySecret, ...(props.formerKeySecrets ?? [])]) if (secret) grantSecret(grantee, secret);
}

/** The CDK's own grant names the grantee in the KMS key's policy, which would make the key's stack depend on the grantee's. */
export function grantSecret(grantee: IGrantable, secret: ISecret): void {
  const { encryptionKey: key } = secret;
  const principal = grantee.grantPrincipal;
  const isInAnotherStack = key && Construct.isConstruct(principal) && Stack.of(principal) !== Stack.of(key);
  if (!isInAnotherStack) {
    secret.grantRead(grantee);
    // An imported key has no policy here for that grant to change.
    if (key && !key.node.defaultChild) grantThrough("secretsmanager", key, grantee, "kms:Decrypt");
    return;
  }
  const actions = ["secretsmanager:GetSecretValue", "secretsmanager:DescribeSecret"];
  Grant.addToPrincipalOrResource({ grantee, actions, resourceArns: [arnPatternOf(secret)], resource: secret });
  grantThrough("secretsmanager", key, grantee, "kms:Decrypt");
}
