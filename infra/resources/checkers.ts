/**
 * Suppressions for cfn-lint and cdk-nag. Each is attached to one resource, and a wildcard is excused by its exact text,
 * so that the user's own findings still show.
 */
import { type CfnResource, Stack, Validations } from "aws-cdk-lib";
import type { IConstruct } from "constructs";

const REASONS = {
  S1: "Access logs need another bucket and add to the cost of every request. The bucket props can turn them on.",
  SMG4: "Replacing this secret on a schedule would orphan the outputs that depend on it.",
  L1: "The runtime is the one that the code is tested on.",
  SF1: "A Standard execution keeps its own history for 90 days, and the tasks write to the log group.",
  SF2: "The machine calls one function, so a trace would add nothing to its history.",
  "IAM4[Policy::arn:<AWS::Partition>:iam::aws:policy/service-role/AWSLambdaBasicExecutionRole]":
    "The CDK gives this policy to its own handler for bucket notifications.",
};

export function acknowledge(construct: IConstruct, ...rules: (keyof typeof REASONS)[]): void {
  for (const rule of rules) record(construct, rule, REASONS[rule]);
}

export function acknowledgeWildcards(construct: IConstruct, resources: readonly string[], reason: string): void {
  const recordAll = (): string[] => {
    const texts = resources.map((resource) => flatten(Stack.of(construct).resolve(resource)));
    for (const text of texts) if (text.includes("*")) record(construct, `IAM5[Resource::${text}]`, reason);
    return [];
  };
  recordAll();
  // A reference to another stack takes its final form only during synthesis.
  construct.node.addValidation({ validate: recordAll });
}

/** The CDK makes a resource depend on its role as well as refer to it, which cfn-lint flags as redundant. */
export function allowRedundantDependency(construct: IConstruct): void {
  (construct.node.defaultChild as CfnResource).addMetadata("cfn-lint", { config: { ignore_checks: ["W3005"] } });
}

/** `Validations.acknowledge` would rewrite spaces in the id and refuse a lone bracket, and a prefix may hold both. */
function record(construct: IConstruct, rule: string, reason: string): void {
  construct.node.addMetadata(Validations.ACKNOWLEDGED_RULES_METADATA_KEY, {
    [`Annotation::AwsSolutions-${rule}`]: reason,
  });
}

interface Intrinsic {
  readonly Ref?: string;
  readonly "Fn::GetAtt"?: string[];
  readonly "Fn::Join"?: [separator: string, items: unknown[]];
  readonly "Fn::ImportValue"?: unknown;
}

/** Formats a CloudFormation value as cdk-nag's findings do. */
function flatten(value: unknown): string {
  if (typeof value === "string") return value.replaceAll("${", "<").replaceAll("}", ">");
  const { Ref, "Fn::GetAtt": attribute, "Fn::Join": join, "Fn::ImportValue": imported } = value as Intrinsic;
  if (join) return join[1].map(flatten).join(join[0]);
  if (imported) return flatten(imported);
  return Ref || attribute ? `<${Ref ?? attribute?.join(".")}>` : JSON.stringify(value);
}
