import { queueArn } from "../../local/address.ts";
import { apiError, s3Error } from "./proxy.ts";

export const RESULT_TOPIC = "arn:aws:sns:us-east-1:000000000000:results";

export const TOPIC_KEY = "arn:aws:kms:us-east-1:000000000000:key/of-the-topic";

const S3_ACTIONS = {
  HeadObject: "s3:GetObject",
  GetObject: "s3:GetObject",
  PutObject: "s3:PutObject",
  CreateMultipartUpload: "s3:PutObject",
  UploadPart: "s3:PutObject",
  CompleteMultipartUpload: "s3:PutObject",
  AbortMultipartUpload: "s3:AbortMultipartUpload",
  ListParts: "s3:ListMultipartUploadParts",
  DeleteObject: "s3:DeleteObject",
};

/** What IAM must allow for a recorded call to go as it did. */
export function permissionsFor({ operation, bucket, key, headers, query, input, status }) {
  if (input?.QueueUrl) {
    const resource = queueArn(input.QueueUrl.split("/").at(-1));
    return [{ action: `sqs:${operation.replace(/Batch$/, "")}`, resource }];
  }
  if (operation === "Publish") {
    const ofKey = ["kms:GenerateDataKey", "kms:Decrypt"].map((action) => ({ action, resource: TOPIC_KEY }));
    return [{ action: "sns:Publish", resource: RESULT_TOPIC }, ...ofKey];
  }
  if (headers.authorization?.includes("/lambda/")) return [lambdaPermissionFor(key)];
  if (operation === "ListRuleNamesByTarget") return [{ action: `events:${operation}`, resource: "*" }];
  if (operation === "DescribeRule")
    return [{ action: `events:${operation}`, resource: `arn:aws:events:::rule/${input.Name}` }];
  if (operation === "GetBucket") {
    const action = query.has("notification") ? "s3:GetBucketNotification" : "s3:GetEncryptionConfiguration";
    return [{ action, resource: `arn:aws:s3:::${bucket}` }];
  }
  if (input?.SecretId) return [{ action: `secretsmanager:${operation}`, resource: input.SecretId }];
  if (input?.KeyId) return [{ action: `kms:${operation}`, resource: input.KeyId }];
  if (operation === "ListMultipartUploads")
    return [{ action: "s3:ListBucketMultipartUploads", resource: `arn:aws:s3:::${bucket}` }];
  if (operation === "ListObjects") return [{ action: "s3:ListBucket", resource: `arn:aws:s3:::${bucket}` }];
  if (input) return [{ action: `states:${operation}`, resource: input.executionArn ?? input.stateMachineArn }];

  const resource = `arn:aws:s3:::${bucket}/${key}`;
  const action = query.has("tagging") ? "s3:GetObjectTagging" : S3_ACTIONS[operation];
  return [
    { action, resource, isAddition: "if-none-match" in headers },
    headers["if-match"] && { action: "s3:GetObject", resource },
    headers["x-amz-copy-source"] && {
      action: "s3:GetObject",
      resource: `arn:aws:s3:::${headers["x-amz-copy-source"]}`,
    },
    headers["x-amz-tagging"] && { action: "s3:PutObjectTagging", resource },
    headers["x-amz-acl"] && { action: "s3:PutObjectAcl", resource },
    query.has("versionId") && { action: `${action}Version`, resource },
    // Without it, that 404 would have been a 403.
    action === "s3:GetObject" && status === 404 && { action: "s3:ListBucket", resource: `arn:aws:s3:::${bucket}` },
  ].filter(Boolean);
}

/** `ListEventSourceMappings` has no resource type, so only a grant on `*` allows it. */
function lambdaPermissionFor(path) {
  if (path.startsWith("event-source-mappings")) return { action: "lambda:ListEventSourceMappings", resource: "*" };
  const [, name, what] = path.split("/");
  const action = what === "invocations" ? "lambda:InvokeFunction" : "lambda:GetFunctionConcurrency";
  return { action, resource: `arn:aws:lambda:::function:${name}` };
}

const WILDCARDS = { "*": ".*", "?": "." };

export function allows(grant, { action, resource, isAddition }) {
  const pattern = new RegExp(
    `^${[...grant.resource].map((each) => WILDCARDS[each] ?? RegExp.escape(each)).join("")}$`,
    "su",
  );
  if (grant.condition?.Null?.["s3:if-none-match"] === "false" && !isAddition) return false;
  return grant.action === action && pattern.test(resource);
}

/** From now on, the proxy refuses each call of the test's own that these grants do not allow. */
export function enforce(proxy, grants) {
  function isAllowed(call, need) {
    // A HEAD has no prefix, so a grant with this condition does not turn its 403 into a 404.
    const prefix = call.operation === "ListObjects" ? (call.query.get("prefix") ?? "") : undefined;
    const fitsPrefix = (pattern) => prefix !== undefined && allows({ resource: pattern }, { resource: prefix });
    const applying = grants.filter((grant) => {
      const patterns = grant.condition?.StringLike?.["s3:prefix"];
      return allows(grant, need) && (!patterns || [patterns].flat().some(fitsPrefix));
    });
    return applying.length > 0 && applying.every(({ effect }) => effect !== "Deny");
  }
  const action = async (exchange) => {
    const { call, read, forward, send } = exchange;
    const isRefused = () => !permissionsFor(call).every((need) => isAllowed(call, need));
    await read();
    if (isRefused())
      return (call.input ? apiError(400, "AccessDeniedException") : s3Error(403, "AccessDenied"))(exchange);
    const answer = await forward();
    // Only now is it known whether S3 had to say that a name is not there.
    return isRefused() ? s3Error(403, "AccessDenied")(exchange) : send(answer);
  };
  const matches = ({ caller, operation }) => caller === "test" && operation !== "DescribeStacks";
  proxy.rules.push({ matches, action, times: Infinity, hits: 1 });
}
