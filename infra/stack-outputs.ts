import { CfnOutput, Stack } from "aws-cdk-lib";
import type { IStateMachine } from "aws-cdk-lib/aws-stepfunctions";
import type { Construct } from "constructs";
import type { Outputs } from "../functions/contract/outputs.ts";
import type { Pipeline } from "./pipeline.ts";

export function createOutputs(scope: Construct, pipeline: Pipeline, stateMachine: IStateMachine): void {
  const { routing, cipher } = pipeline;
  const outputs: Record<keyof Outputs, [value: string | undefined, description: string]> = {
    InboxBucket: [pipeline.inbox.bucketName, "Upload files here"],
    OutputBucket: [pipeline.output.bucketName, "Their outputs appear here"],
    QueueUrl: [pipeline.queue.queueUrl, "Uploads that are waiting"],
    DeadLetterQueueUrl: [pipeline.deadLetterQueue.queueUrl, "Uploads that failed, with their causes"],
    StateMachineArn: [stateMachine.stateMachineArn, "Handles large objects"],
    KeySecretArn: [cipher.environment.XOR_KEY_SECRET_ID, "The XOR key, which opens the outputs"],
    SourceHashSecretArn: [
      cipher.environment.SOURCE_HASH_SECRET_ID,
      "Tells which upload an output came from. It opens nothing",
    ],
    AgeKmsKeyArn: [cipher.environment.AGE_KMS_KEY_ARN, "The KMS key that opens the outputs"],
    Routing: [
      Object.values(routing).some(Boolean) ? Stack.of(scope).toJsonString(routing) : undefined,
      "Which uploads are taken, and what their outputs are called",
    ],
  };
  for (const [name, [value, description]] of Object.entries(outputs)) {
    if (value) new CfnOutput(scope, name, { value, description }).overrideLogicalId(instanceName(scope) + name);
  }
}

/** The construct's path within its stack, in letters and digits. */
export function instanceName(construct: Construct): string {
  return construct.node.path.slice(Stack.of(construct).node.path.length).replace(/[^A-Za-z0-9]/g, "");
}
