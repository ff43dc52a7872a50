/** Removes one run's stack and asset bucket. It touches only what CloudFormation lists in that stack. */
import { describeError, isNamed, isNoSuchStack } from "../../lib/contract/aws-errors.ts";
import { poll } from "./account.ts";

/** Returns a line for each thing that is left. It never throws. */
export async function cleanUp(aws, name, { hasAssetBucket }) {
  const left = await removeStack(aws, name).catch((error) => [`the stack ${name}: ${describeError(error)}`]);
  if (!hasAssetBucket) return left;
  try {
    await emptyBucket(aws, name);
    await aws.s3("DeleteBucket", { Bucket: name });
  } catch (error) {
    left.push(`the bucket ${name}: ${describeError(error)}`);
  }
  return left;
}

async function removeStack(aws, name) {
  const describe = async (StackName) => (await aws.cloudFormation("DescribeStacks", { StackName })).Stacks[0];
  const stack = await describe(name).catch((error) => (isNoSuchStack(error) ? undefined : Promise.reject(error)));
  if (!stack) return [];
  // Only its id finds a stack once that is deleted.
  const StackName = stack.StackId;

  let keys = [];
  // A function can write one more object after its bucket was emptied, so there is a second try.
  for (let tries = 0; tries < 2; tries++) {
    const resources = await resourcesOf(aws, StackName);
    const idsOf = (type) =>
      resources.filter(({ ResourceType }) => ResourceType === type).map((each) => each.PhysicalResourceId);
    keys = [...new Set([...keys, ...idsOf("AWS::KMS::Key")])];
    for (const arn of idsOf("AWS::StepFunctions::StateMachine")) await stopExecutions(aws, arn);
    for (const bucket of idsOf("AWS::S3::Bucket")) await emptyBucket(aws, bucket);
    await aws.cloudFormation("DeleteStack", { StackName });
    const ended = async () => /^DELETE_(COMPLETE|FAILED)$/.exec((await describe(StackName)).StackStatus)?.[1];
    if ((await poll("the stack to be deleted", ended, { minutes: 30 })) === "COMPLETE") {
      return keys.map((id) => `the KMS key ${id}, which KMS deletes after its waiting period of 7 days, at no charge`);
    }
  }
  const stuck = (await resourcesOf(aws, StackName)).map(
    (each) => `${each.ResourceType} ${each.PhysicalResourceId}: ${each.ResourceStatusReason ?? each.ResourceStatus}`,
  );
  return [`the stack ${name}, which CloudFormation could not delete`, ...stuck];
}

async function resourcesOf(aws, StackName) {
  const resources = [];
  let page = {};
  do {
    page = await aws.cloudFormation("ListStackResources", { StackName, NextToken: page.NextToken });
    resources.push(...page.StackResourceSummaries);
  } while (page.NextToken);
  return resources.filter((each) => each.PhysicalResourceId && each.ResourceStatus !== "DELETE_COMPLETE");
}

/** Neither this nor `emptyBucket` need succeed. If one matters, the deletion fails and says why. */
async function stopExecutions(aws, stateMachineArn) {
  const listing = aws.stepFunctions("ListExecutions", { stateMachineArn, statusFilter: "RUNNING" });
  const { executions = [] } = await listing.catch(() => ({}));
  await Promise.allSettled(executions.map(({ executionArn }) => aws.stepFunctions("StopExecution", { executionArn })));
}

async function emptyBucket(aws, Bucket) {
  try {
    const { Uploads = [] } = await aws.s3("ListMultipartUploads", { Bucket });
    for (const { Key, UploadId } of Uploads) await aws.s3("AbortMultipartUpload", { Bucket, Key, UploadId });
    for (let isTruncated = true; isTruncated; ) {
      const { Versions = [], DeleteMarkers = [], IsTruncated } = await aws.s3("ListObjectVersions", { Bucket });
      for (const { Key, VersionId } of [...Versions, ...DeleteMarkers])
        await aws.s3("DeleteObject", { Bucket, Key, VersionId });
      isTruncated = IsTruncated;
    }
  } catch (error) {
    if (!isNamed(error, "NoSuchBucket")) console.error(`could not empty ${Bucket}: ${describeError(error)}`);
  }
}
