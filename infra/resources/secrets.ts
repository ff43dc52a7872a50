import { RemovalPolicy } from "aws-cdk-lib";
import { type ISecret, Secret } from "aws-cdk-lib/aws-secretsmanager";
import type { Construct } from "constructs";
import { acknowledge } from "./checkers.ts";

export function generateSecret(scope: Construct, id: string, description: string): ISecret {
  const secret = new Secret(scope, id, {
    description,
    // Any change to these options makes CloudFormation generate a new key in place of the old one.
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

export function idOf(secret: ISecret): string {
  return secret.secretFullArn ?? secret.secretName;
}

/** A secret that is imported by its name has six more characters in its ARN, which are not known. */
export function arnPatternOf(secret: ISecret): string {
  return secret.secretFullArn ?? `${secret.secretArn}-??????`;
}
