/** Grants of KMS keys and secrets. */

import { Annotations, Stack } from "aws-cdk-lib";
import { Grant, type IGrantable } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";
import { Construct } from "constructs";
import { accountOf, viaService } from "../resources/principals.ts";
import { arnPatternOf } from "../resources/secrets.ts";
import type { RouteResources } from "../route/route.ts";

const NOT_SHAREABLE =
  "A principal in another account cannot read this stack's secrets, so it cannot get the XOR key. Use ageKmsKey or ageRecipients. " +
  "Or give keySecret a secret that is encrypted with your own KMS key, and allow that account in the policies of both.";

/** The same key may also be an `ageKmsKey`, and then a plain `kms:Decrypt` would open every output. */
export function grantThrough(
  service: "s3" | "secretsmanager",
  keys: Iterable<IKey>,
  grantee: IGrantable,
  ...actions: string[]
): void {
  for (const key of keys) {
    const { principalStatements, resourceStatements } = key.grant(grantee, ...actions);
    for (const statement of [...principalStatements, ...resourceStatements])
      statement.addConditions(viaService(service));
  }
}

/** What a reader of a route's outputs needs. */
export function grantKeys(grantee: IGrantable, { outputKeys, keys, props, scope }: RouteResources): void {
  grantThrough("s3", outputKeys, grantee, "kms:Decrypt");
  keys.kmsKey?.grant(grantee, "kms:Decrypt");
  const isOurs = accountOf(scope, grantee.grantPrincipal) === "ours";
  for (const secret of [keys.keySecret, ...(props.formerKeySecrets ?? [])]) {
    if (!secret) continue;
    // An imported secret has no policy here that could let another account in.
    const isShareable = secret.encryptionKey && secret.node.defaultChild;
    if (!isOurs && !isShareable)
      Annotations.of(scope).addWarningV2("bucket-cipher:other-account-secret", NOT_SHAREABLE);
    grantSecret(scope, grantee, secret);
  }
}

/**
 * The CDK's own grant names the grantee in the KMS key's policy, which would make the key's stack depend on the
 * grantee's.
 */
export function grantSecret(scope: Construct, grantee: IGrantable, secret: ISecret): void {
  const { encryptionKey: key } = secret;
  const principal = grantee.grantPrincipal;
  // The CDK refuses to share a secret that is under AWS's own key.
  if (accountOf(scope, principal) === "another" && !key && secret.node.defaultChild) return;
  const isInAnotherStack = key && Construct.isConstruct(principal) && Stack.of(principal) !== Stack.of(key);
  if (!isInAnotherStack) {
    secret.grantRead(grantee);
    // An imported key has no policy here for that grant to change.
    if (key && !key.node.defaultChild) grantThrough("secretsmanager", [key], grantee, "kms:Decrypt");
    return;
  }
  const actions = ["secretsmanager:GetSecretValue", "secretsmanager:DescribeSecret"];
  Grant.addToPrincipalOrResource({ grantee, actions, resourceArns: [arnPatternOf(secret)], resource: secret });
  grantThrough("secretsmanager", [key], grantee, "kms:Decrypt");
}
