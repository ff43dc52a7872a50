/** AWS's limits on the size of policies. The CDK only guesses at sizes, and a long prefix makes it guess too low. */
import { type CfnResource, Stack } from "aws-cdk-lib";
import { CfnManagedPolicy, CfnPolicy } from "aws-cdk-lib/aws-iam";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { IConstruct } from "constructs";

const MAX_MANAGED_POLICIES = 10;
const MAX_MANAGED_POLICY = 6144;
const MAX_INLINE_POLICIES = 10_240;
const MAX_BUCKET_POLICY = 20_480;

export function checkRolePolicies(role: IConstruct): string[] {
  const nodes = role.node.findAll();
  const managed = nodes
    .filter((node) => node instanceof CfnManagedPolicy)
    .map((node) => sizeOf(node, node.policyDocument));
  const inline = nodes
    .filter((node) => node instanceof CfnPolicy)
    .reduce((sum, node) => sum + sizeOf(node, node.policyDocument), 0);
  const advice = "use shorter prefixes, or two pipelines";
  return [
    managed.length > MAX_MANAGED_POLICIES &&
      `these routes need ${managed.length} managed policies, and IAM's limit is ${MAX_MANAGED_POLICIES} for a role; use two pipelines`,
    Math.max(...managed) > MAX_MANAGED_POLICY &&
      `a managed policy of ${role.node.path} would have about ${Math.max(...managed)} characters, and IAM's limit is ${MAX_MANAGED_POLICY}; ${advice}`,
    inline > MAX_INLINE_POLICIES &&
      `the inline policies of ${role.node.path} would have about ${inline} characters, and IAM's limit is ${MAX_INLINE_POLICIES}; ${advice}`,
  ].filter((problem) => problem !== false);
}

export function checkBucketPolicy({ policy, node }: IBucket): string[] {
  const size = policy ? sizeOf(policy.node.defaultChild as CfnResource, policy.document) : 0;
  if (size <= MAX_BUCKET_POLICY) return [];
  return [
    `the policy of ${node.path} would have about ${size} bytes, and S3's limit is 20 KB; grant to fewer accounts, or use more buckets`,
  ];
}

/** A reference counts as a bucket's ARN does, which CloudFormation makes from the stack's name and the resource's. */
function sizeOf(resource: CfnResource, document: unknown): number {
  const stack = Stack.of(resource);
  const arnOf = (id: string): string =>
    "x".repeat("arn:aws:s3:::".length + Math.min(63, `${stack.stackName}-${id}-`.length + 12));
  const spellOut = (_name: string, value: Record<string, unknown> | string | null): unknown => {
    if (typeof value !== "object" || !value) return value;
    const { Ref, "Fn::GetAtt": attribute, "Fn::ImportValue": imported, "Fn::Join": join } = value;
    if (Array.isArray(join)) return (join[1] as string[]).map((part) => spellOut("", part)).join(join[0]);
    if (String(Ref).startsWith("AWS::")) return Ref === "AWS::Partition" ? "aws" : "123456789012";
    return (Ref ?? attribute ?? imported) ? arnOf(String(Ref ?? [attribute ?? imported].flat()[0])) : value;
  };
  return (JSON.stringify(stack.resolve(document), spellOut) ?? "").length;
}
