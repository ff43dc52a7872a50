import { CfnOutput, Stack } from "aws-cdk-lib";
import type { Construct } from "constructs";
import {
  ROUTE_OUTPUT,
  type RouteDescription,
  SHARED_BUCKETS,
  type StackOutputs,
  type Wiring,
} from "../../lib/contract/outputs.ts";
import { settingsIn } from "../../lib/contract/route-settings.ts";
import { idOfRoute } from "../../lib/contract/routing.ts";
import { asciiJson } from "../../lib/contract/text.ts";
import type { BucketCipherProps } from "../props.ts";
import { publishFile } from "../resources/assets.ts";
import { idOf } from "../resources/secrets.ts";
import type { RouteResources } from "../route/route.ts";
import { usesXor } from "../route/variables.ts";
import type { Workers } from "./monitoring.ts";
import type { Pipeline } from "./pipeline.ts";

const MAX_OUTPUTS = 200;

type OutputEntry = [value: string | undefined, description: string];

/** DescribeStacks turns any character beyond ASCII into a question mark. */
export function createOutputs(
  scope: Construct,
  pipeline: Pipeline,
  { processObject, task, stateMachine }: Workers,
  props: BucketCipherProps,
): void {
  const { routes, hashSecret, instance } = pipeline;
  const stack = Stack.of(scope);
  const only = routes.length === 1 ? routes[0] : undefined;
  const hasRouting = only && Object.values(only.routing).some(Boolean);
  const functions = [processObject.functionName, task.functionName];
  const existing = SHARED_BUCKETS.filter((name) => props[name]);
  const wiring: Wiring = {
    trigger: props.trigger,
    functions,
    hasInboxKey: pipeline.inboxKeys.length > 0 || undefined,
    existing,
  };
  const outputs: Record<keyof StackOutputs, OutputEntry> = {
    InboxBucket: [pipeline.inbox.bucketName, "Upload files here"],
    OutputBucket: [pipeline.output.bucketName, "Their outputs appear here"],
    ReceiptBucket: [pipeline.receiptBucket?.bucketName, "Holds a receipt for each upload"],
    ReceiptIndexBucket: [pipeline.receiptIndex?.bucketName, "Lets `bucket-cipher trace` find the receipts of a period"],
    QueueUrl: [pipeline.queue.queueUrl, "Uploads that are waiting"],
    DeadLetterQueueUrl: [pipeline.deadLetterQueue.queueUrl, "Uploads that failed, with their causes"],
    StateMachineArn: [stateMachine.stateMachineArn, "Handles large objects"],
    ResultTopicArn: [pipeline.resultTopic?.topicArn, "Gets a message for each receipt"],
    Wiring: [asciiJson(wiring), "For `bucket-cipher doctor`"],
    KeySecretArn: [only?.variables.XOR_KEY_SECRET_ID, "The XOR key, which opens the outputs"],
    SourceHashSecretArn: [
      hashSecret && idOf(hashSecret),
      "The HMAC key that ties an output to its upload. It decrypts nothing",
    ],
    AgeKmsKeyArn: [only?.variables.AGE_KMS_KEY_ARN, "The KMS key that opens the outputs"],
    Routing: [
      hasRouting ? asciiJson(only.routing) : undefined,
      "Which uploads are taken, and what their outputs are called",
    ],
  };
  const described = routes
    .filter(needsDescribing)
    .map((route): [string, OutputEntry] => [
      ROUTE_OUTPUT + idOfRoute(route.name),
      [asciiJson(describe(route)), "Read by the CLI. `bucket-cipher routes` prints it as text"],
    ]);
  for (const [name, [value, description]] of [...Object.entries(outputs), ...described]) {
    if (value) new CfnOutput(scope, name, { value, description }).overrideLogicalId(instance + name);
  }
  scope.node.addValidation({ validate: () => checkCount(stack) });
}

/** The other outputs say all that there is to say of plain XOR. */
function needsDescribing({ name, props, variables }: RouteResources): boolean {
  const names = settingsIn("names").map(({ variable }) => variable);
  const implied = [...names, "CIPHER", "XOR_KEY_SECRET_ID", "OUTPUT_BUCKET", "OUTPUT_STORAGE_CLASS"];
  const hasOtherVariables = Object.keys(variables).some((variable) => !implied.includes(variable));
  return Boolean(name || props.keepVersions) || !usesXor(props) || hasOtherVariables;
}

/** `rekey` needs the recipients' keys, which are too long for an output. */
function describe({ name, scope, props, variables, keys }: RouteResources): RouteDescription {
  const published = (["AGE_RECIPIENTS_FILE", "PGP_RECIPIENTS_FILE"] as const).flatMap((variable) => {
    const text = keys.files[variables[variable] ?? ""];
    return text ? [[variable, publishFile(scope, "PublicKeys", text)]] : [];
  });
  const publicKeys = keys.publicKeys.length > 0 ? keys.publicKeys : undefined;
  const keepVersionsDays = props.keepVersions && Math.ceil(props.keepVersions.toDays({ integral: false }));
  return { name, variables: { ...variables, ...Object.fromEntries(published) }, publicKeys, keepVersionsDays };
}

function checkCount(stack: Stack): string[] {
  const count = stack.node.findAll().filter((node) => node instanceof CfnOutput && Stack.of(node) === stack).length;
  return count > MAX_OUTPUTS
    ? [
        `each route is a stack output, and ${count} outputs pass CloudFormation's limit of ${MAX_OUTPUTS}; use two stacks`,
      ]
    : [];
}
