/** Lets several constructs take uploads from one existing bucket. */
import { Annotations, Stack, Stage, Token } from "aws-cdk-lib";
import { Bucket, type IBucket } from "aws-cdk-lib/aws-s3";
import type { Construct, IConstruct } from "constructs";
import { acknowledge, acknowledgeWildcards } from "../resources/checkers.ts";

export interface Filter {
  readonly prefix?: string;
  readonly suffix?: string;
}

interface ClaimedFilter {
  readonly bucketName: string;
  readonly filter: Filter;
  readonly path: string;
}

const claims = new WeakMap<IConstruct, ClaimedFilter[]>();
const hosts = new WeakMap<Stack, Map<string, IBucket>>();

/** S3 refuses two notifications that could match one object, and only says so in the middle of a deploy. */
export function claimFilter(scope: Construct, { bucketName }: IBucket, filter: Filter): void {
  const stage = Stage.of(scope) ?? scope.node.root;
  const earlier = claims.get(stage) ?? [];
  const rival = earlier.find((claim) => claim.bucketName === bucketName && overlaps(claim.filter, filter));
  if (rival) {
    const show = ({ prefix = "", suffix = "" }: Filter): string => `"${prefix}*${suffix}"`;
    throw new Error(
      `${scope.node.path} and ${rival.path} share an inbox, and their filters overlap as S3 sees them ` +
        `(${show(filter)} and ${show(rival.filter)}); give them prefixes that differ, or set trigger to "eventbridge"`,
    );
  }
  claims.set(stage, [...earlier, { bucketName, filter, path: scope.node.path }]);
}

/**
 * Edits a bucket's notifications through the one resource that the stack has for them. With two resources,
 * deleting either would remove the rules of both.
 */
export function editNotifications(scope: Construct, inbox: IBucket, edit: (bucket: IBucket) => void): void {
  const stack = Stack.of(scope);
  const byName = hosts.get(stack) ?? new Map<string, IBucket>();
  hosts.set(stack, byName);
  const earlier = byName.get(inbox.bucketName);
  // From another stack, the bucket would depend on our queue while we depend on the bucket.
  const host =
    earlier ?? (Stack.of(inbox) === stack ? inbox : Bucket.fromBucketName(scope, "ImportedInbox", inbox.bucketName));
  byName.set(inbox.bucketName, host);
  if (earlier && earlier !== inbox) {
    Annotations.of(scope).addWarningV2(
      "bucket-cipher:shared-inbox",
      `This construct's notification is held by ${earlier.node.path}. Before you remove that, read ` +
        "docs/guides/own-app.md#sharing-an-inbox. If you come from version 0.1, read docs/guides/upgrading.md.",
    );
  }

  const before = new Set(stack.node.children);
  edit(host);
  const handler = stack.node.children.find(
    (child) => !before.has(child) && child.node.id.startsWith("BucketNotificationsHandler"),
  );
  if (!handler) return;
  acknowledge(
    handler,
    "L1",
    "IAM4[Policy::arn:<AWS::Partition>:iam::aws:policy/service-role/AWSLambdaBasicExecutionRole]",
  );
  acknowledgeWildcards(handler, ["*"], "Some versions of the CDK give this to their handler for bucket notifications.");
}

function overlaps(a: Filter, b: Filter): boolean {
  const [prefixes, suffixes] = [[a.prefix ?? "", b.prefix ?? ""] as const, [a.suffix ?? "", b.suffix ?? ""] as const];
  if (Token.isUnresolved([...prefixes, ...suffixes].join(""))) return false;
  return (
    (prefixes[0].startsWith(prefixes[1]) || prefixes[1].startsWith(prefixes[0])) &&
    (suffixes[0].endsWith(suffixes[1]) || suffixes[1].endsWith(suffixes[0]))
  );
}
