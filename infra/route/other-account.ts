import { Annotations, Names, Stack, Tags, Token } from "aws-cdk-lib";
import { AccountPrincipal, type Conditions, type IRole, PolicyStatement } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import { RegionInfo } from "aws-cdk-lib/region-info";
import type { Construct } from "constructs";
import { acknowledgeWildcards } from "../resources/checkers.ts";
import { viaService } from "../resources/principals.ts";
import { outputObjects } from "./patterns.ts";
import type { RouteResources } from "./route.ts";

const TAG = "bucket-cipher";

/** A bucket in another account must allow our roles in its own policy too. */
export function allowWritingAcrossAccounts(scope: Construct, route: RouteResources, roles: IRole[]): void {
  const { destination, outputKeys, routing, variables } = route;
  const output = destination.bucket;
  const { account } = Stack.of(scope);
  if (Token.isUnresolved(output.env.account) || output.env.account === account) return;

  // A tag picks the roles out, because their names are not known yet and S3 refuses a role that does not exist.
  const id = Names.uniqueId(scope);
  for (const role of roles) Tags.of(role).add(TAG, id);
  const actions = [
    "s3:ListBucket",
    "s3:GetObject",
    "s3:PutObject",
    "s3:AbortMultipartUpload",
    "s3:ListMultipartUploadParts",
    ...(variables.REMOVE_SOURCE ? ["s3:ListBucketMultipartUploads"] : []),
    ...(variables.OUTPUT_ACL ? ["s3:PutObjectAcl"] : []),
  ];
  const conditions = { StringEquals: { [`aws:PrincipalTag/${TAG}`]: id } };
  const resources = [output.bucketArn, output.arnForObjects(outputObjects(routing))];
  const principals = [new AccountPrincipal(account)];
  const ownedKeys = outputKeys.filter((key) => isDefinedInAnotherAccount(scope, key));
  for (const key of ownedKeys) allowKey(scope, key, roles, conditions);
  if (output.addToResourcePolicy(new PolicyStatement({ principals, actions, resources, conditions })).statementAdded) {
    return;
  }

  const partition = partitionOf(scope, output);
  const Principal = { AWS: Token.isUnresolved(account) ? "THIS_ACCOUNT_ID" : account };
  const statement = {
    Effect: "Allow",
    Principal,
    Action: actions,
    Resource: resources.map((arn) => arn.replace(/^arn:\$\{Token\[.*?\]\}/, `arn:${partition ?? "aws"}`)),
    Condition: conditions,
  };
  Annotations.of(route.scope).addWarningV2(
    "bucket-cipher:other-account",
    `The output bucket is in account ${output.env.account}. Its owner must add this statement to its policy: ${JSON.stringify(statement)}` +
      (partition ? "" : " In GovCloud or China, write arn:aws-us-gov or arn:aws-cn for arn:aws.") +
      (outputKeys.length > ownedKeys.length
        ? " The policy of its KMS key must allow kms:GenerateDataKey and kms:Decrypt in the same way."
        : "") +
      (variables.OUTPUT_ACL
        ? ""
        : ' If the bucket uses ACLs, set outputAcl to "bucket-owner-full-control", or its owner cannot read the outputs.'),
  );
}

/** CloudFormation cannot pass such a key's ARN to this stack, nor our roles' ARNs to the key's. */
export function isDefinedInAnotherAccount(scope: Construct, key: IKey): boolean {
  const { account } = key.env;
  return key.node.defaultChild !== undefined && !Token.isUnresolved(account) && account !== Stack.of(scope).account;
}

/** The roles may use any key of that account through S3, and the key's own policy narrows that to this one. */
function allowKey(scope: Construct, key: IKey, roles: readonly IRole[], isOurRole: Conditions): void {
  const stack = Stack.of(scope);
  const actions = ["kms:GenerateDataKey", "kms:Decrypt"];
  const resources = [stack.formatArn({ service: "kms", ...key.env, resource: "key", resourceName: "*" })];
  for (const role of roles) {
    role.addToPrincipalPolicy(new PolicyStatement({ actions, resources, conditions: viaService("s3") }));
    acknowledgeWildcards(role, resources, "The ARN of a key in another account is not known at synthesis.");
  }
  const principals = [new AccountPrincipal(stack.account)];
  const conditions = { ...isOurRole, ...viaService("s3") };
  key.addToResourcePolicy(new PolicyStatement({ principals, actions, resources: ["*"], conditions }));
}

/** The CDK CLI says which region an environment-agnostic stack will go to. */
function partitionOf(scope: Construct, bucket: IBucket): string | undefined {
  const regions = [Stack.of(scope).region, bucket.env.region, process.env.CDK_DEFAULT_REGION];
  const region = regions.find((each) => each && !Token.isUnresolved(each));
  return region && RegionInfo.get(region).partition;
}
