/** What can be told about a principal at synthesis. */
import { Stack, Token } from "aws-cdk-lib";
import {
  AnyPrincipal,
  type Conditions,
  type IPrincipal,
  OrganizationPrincipal,
  PolicyStatement,
  type PolicyStatementProps,
  StarPrincipal,
  UnknownPrincipal,
} from "aws-cdk-lib/aws-iam";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import { Construct } from "constructs";

/** `perhaps another` is an organization, or a given account when the stack's own is not known yet. */
export function accountOf(scope: Construct, principal: IPrincipal): "ours" | "another" | "perhaps another" {
  if ([OrganizationPrincipal, AnyPrincipal, StarPrincipal].some((Kind) => principal instanceof Kind))
    return "perhaps another";
  const { account } = Stack.of(scope);
  const theirs =
    principal.principalAccount ?? /^arn:[^:]+:iam::(\d+):/.exec(arnsOf(principal)[0] ?? "")?.[1] ?? account;
  if (theirs === account || Token.isUnresolved(theirs)) return "ours";
  return Token.isUnresolved(account) ? "perhaps another" : "another";
}

/**
 * The same value for the same principal, even if it was imported twice, or made twice as `new AccountPrincipal(id)` is.
 */
export function identityOfPrincipal(scope: Construct, principal: IPrincipal): unknown {
  const isUnique =
    principal instanceof UnknownPrincipal || (Construct.isConstruct(principal) && principal.node.defaultChild);
  return isUnique ? principal : JSON.stringify(Stack.of(scope).resolve(principal.policyFragment));
}

/** The ARNs by which a policy names a principal. A service has none. */
export function arnsOf(principal: IPrincipal): string[] {
  return principal instanceof UnknownPrincipal ? [] : (principal.policyFragment.principalJson.AWS ?? []);
}

/** Lets a KMS key be used only by one service, on the principal's behalf. The name ends so in every partition. */
export function viaService(service: "s3" | "secretsmanager" | "sns"): Conditions {
  // The bucket, the secret or the topic may be in another region.
  return { StringLike: { "kms:ViaService": `${service}.*.amazonaws.com` } };
}

/** A principal with no policy of its own, such as another account, is named in the bucket's. */
export function addStatement(principal: IPrincipal, bucket: IBucket, props: PolicyStatementProps): void {
  const { statementAdded } = principal.addToPrincipalPolicy(new PolicyStatement(props));
  const { principalAccount = bucket.env.account } = principal;
  if (statementAdded && principalAccount === bucket.env.account) return;
  bucket.addToResourcePolicy(new PolicyStatement({ ...props, principals: [principal] }));
}
