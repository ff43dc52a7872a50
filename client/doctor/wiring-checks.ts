/** Whether events can reach the queue, and the queue the function. */
import { DescribeRuleCommand, EventBridgeClient, ListRuleNamesByTargetCommand } from "@aws-sdk/client-eventbridge";
import {
  GetFunctionConcurrencyCommand,
  type LambdaClient,
  ListEventSourceMappingsCommand,
} from "@aws-sdk/client-lambda";
import {
  GetBucketNotificationConfigurationCommand,
  HeadBucketCommand,
  type NotificationConfiguration,
  type QueueConfiguration,
} from "@aws-sdk/client-s3";
import { GetQueueAttributesCommand } from "@aws-sdk/client-sqs";
import { createClient } from "../../lib/aws/clients.ts";
import { describeError, isDenied } from "../../lib/contract/aws-errors.ts";
import type { Check } from "../../lib/contract/checks.ts";
import { decodeKey } from "../../lib/contract/messages.ts";
import type { Wiring } from "../../lib/contract/outputs.ts";
import { nameOfRoute } from "../../lib/contract/routing.ts";
import type { Deployment } from "../stack/deployment.ts";
import type { DeployedRoute } from "../stack/routes.ts";

/** What is wrong and how to fix it, or undefined if all is well. */
type Problem = Pick<Check, "cause" | "cure"> | undefined;

export async function checkWiring(
  deployment: Deployment,
  lambda: LambdaClient,
  { trigger = "notification", functions }: Wiring,
): Promise<Check[]> {
  const { sqs, outputs, signal } = deployment;
  const command = new GetQueueAttributesCommand({ QueueUrl: outputs.QueueUrl, AttributeNames: ["QueueArn", "Policy"] });
  const queue = sqs.send(command, { abortSignal: signal }).then(({ Attributes = {} }) => Attributes);
  const service = trigger === "notification" ? "s3.amazonaws.com" : "events.amazonaws.com";
  const events = "the inbox sends its events to the queue";
  const mapping = runCheck(signal, "the queue reaches the function", async () =>
    problemOfMapping(deployment, lambda, functions[0], (await queue).QueueArn),
  );
  if (trigger === "none") {
    return [{ check: events, result: "not checked", cause: 'trigger is "none", so that is up to you' }, await mapping];
  }
  const problemOfTrigger = trigger === "notification" ? problemOfNotification : problemOfRule;
  return Promise.all([
    runCheck(signal, "the inbox is in the stack's region", async () =>
      problemOfRegion(deployment, (await queue).QueueArn),
    ),
    runCheck(signal, events, async () => problemOfTrigger(deployment, (await queue).QueueArn)),
    runCheck(signal, "the queue lets those events in", async () =>
      problemOfPolicy(deployment, (await queue).Policy, service),
    ),
    mapping,
  ]);
}

function redeploying({ suggest }: Deployment): string {
  return `CloudFormation recreates it if you deploy once with "trigger": "none", and then again as before; then run ${suggest("backfill")}`;
}

export async function runCheck(signal: AbortSignal, check: string, task: () => Promise<Problem>): Promise<Check> {
  try {
    const problem = await task();
    return { check, result: problem ? "failed" : "ok", ...problem };
  } catch (error) {
    signal.throwIfAborted();
    const cause = describeError(error);
    const isGone = /NoSuchBucket|QueueDoesNotExist|NonExistentQueue|ResourceNotFound/.test((error as Error).name);
    if (isGone) return { check, cause, result: "failed", cure: "it has been deleted; deploy the stack again" };
    const cure = isDenied(error)
      ? "run doctor with a role that has this permission"
      : "run doctor again in a few minutes";
    return { check, cause, result: "not checked", cure };
  }
}

async function problemOfRegion({ s3, outputs, signal }: Deployment, queueArn = ""): Promise<Problem> {
  const region = await s3.send(new HeadBucketCommand({ Bucket: outputs.InboxBucket }), { abortSignal: signal }).then(
    ({ BucketRegion }) => BucketRegion,
    // S3 names the region even when it refuses.
    (error) => error.$response?.headers["x-amz-bucket-region"] ?? Promise.reject(error),
  );
  if (!region || region === queueArn.split(":")[3]) return undefined;
  return { cause: `it is in ${region}, and its events never leave that region`, cure: `deploy the stack in ${region}` };
}

function notificationsOf({ s3, outputs, signal }: Deployment): Promise<NotificationConfiguration> {
  return s3.send(new GetBucketNotificationConfigurationCommand({ Bucket: outputs.InboxBucket }), {
    abortSignal: signal,
  });
}

async function problemOfNotification(deployment: Deployment, queueArn?: string): Promise<Problem> {
  const { QueueConfigurations = [] } = await notificationsOf(deployment);
  const ours = QueueConfigurations.filter(
    ({ QueueArn, Events }) => QueueArn === queueArn && Events?.includes("s3:ObjectCreated:*"),
  );
  const deaf = deployment.chosen.filter((route) => !ours.some((each) => covers(each, route)));
  if (deaf.length === 0) return undefined;
  const cure = `if something else owns the bucket's notifications, use "trigger": "eventbridge-rule"; otherwise ${redeploying(deployment)}`;
  return { cause: `no notification covers route ${deaf.map(nameOfRoute).join(", ")}`, cure };
}

function covers({ Filter }: QueueConfiguration, { prefix, suffix }: DeployedRoute): boolean {
  return (Filter?.Key?.FilterRules ?? []).every(({ Name = "", Value = "" }) => {
    const text = decodeKey(Value) ?? Value;
    return /prefix/i.test(Name) ? prefix.startsWith(text) : suffix.endsWith(text);
  });
}

async function problemOfRule(deployment: Deployment, TargetArn?: string): Promise<Problem> {
  const { signal, suggest, awsCliOptions } = deployment;
  if (!(await notificationsOf(deployment)).EventBridgeConfiguration) {
    return {
      cause: "the inbox sends no events to EventBridge",
      cure: `have its owner turn those on, and run ${suggest("backfill")}`,
    };
  }
  const client = createClient(EventBridgeClient, deployment.connection);
  const { RuleNames = [] } = await client.send(new ListRuleNamesByTargetCommand({ TargetArn }), {
    abortSignal: signal,
  });
  const rules = await Promise.all(
    RuleNames.map((Name) => client.send(new DescribeRuleCommand({ Name }), { abortSignal: signal })),
  );
  const ours = rules.filter(({ EventPattern }) => EventPattern?.includes(deployment.outputs.InboxBucket));
  if (ours.some(({ State }) => State?.startsWith("ENABLED"))) return undefined;
  const [{ Name } = {}] = ours;
  if (!Name)
    return { cause: "no EventBridge rule takes the inbox's events to the queue", cure: redeploying(deployment) };
  return {
    cause: `the EventBridge rule ${Name} is disabled`,
    cure: `aws events enable-rule --name ${Name}${awsCliOptions}; then run ${suggest("backfill")}`,
  };
}

interface Statement {
  readonly Effect?: string;
  readonly Principal?: unknown;
  readonly Action?: unknown;
}

function problemOfPolicy(deployment: Deployment, policy = "{}", service: string): Problem {
  const statements: Statement[] = [JSON.parse(policy).Statement ?? []].flat();
  const letsServiceSend = ({ Effect, Principal = "", Action }: Statement): boolean => {
    const principals = JSON.stringify(Principal);
    const isForService = principals.includes(service) || principals.includes('"*"');
    return Effect === "Allow" && isForService && /SendMessage|\*/i.test(String(Action));
  };
  if (statements.some(letsServiceSend)) return undefined;
  return { cause: `its policy does not let ${service} send`, cure: redeploying(deployment) };
}

async function problemOfMapping(
  { signal, awsCliOptions }: Deployment,
  lambda: LambdaClient,
  FunctionName?: string,
  EventSourceArn?: string,
): Promise<Problem> {
  const { EventSourceMappings: [mapping] = [] } = await lambda.send(
    new ListEventSourceMappingsCommand({ FunctionName, EventSourceArn }),
    { abortSignal: signal },
  );
  if (!mapping) {
    return { cause: "it has no event source mapping", cure: "make one from the queue, with ReportBatchItemFailures" };
  }
  if (mapping.State?.startsWith("Disabl")) {
    return {
      cause: "its event source mapping is disabled",
      cure: `aws lambda update-event-source-mapping --uuid ${mapping.UUID} --enabled${awsCliOptions}`,
    };
  }
  const { ReservedConcurrentExecutions } = await lambda.send(new GetFunctionConcurrencyCommand({ FunctionName }), {
    abortSignal: signal,
  });
  if (ReservedConcurrentExecutions !== 0) return undefined;
  return {
    cause: "the function's concurrency is 0",
    cure: `aws lambda delete-function-concurrency --function-name ${FunctionName}${awsCliOptions}`,
  };
}
