/** Reads a synthesized template as if it were deployed, under the local pipeline's names. */
import { join } from "node:path";
import { inject } from "vitest";
import { ACCOUNT, localOutputs, PUBLIC_KEYS, queueArn, REGION } from "../../local/address.ts";

const arn = (service, resource) => `arn:aws:${service}:${REGION}:${ACCOUNT}:${resource}`;
const bucket = (name) => ({ Ref: name, Arn: `arn:aws:s3:::${name}` });

const withoutHash = (id) => id.replace(/[\dA-F]{8}$/, "");

/** Returns a function that fills in a part of a template. */
export function resolverFor(endpoint) {
  const outputs = localOutputs(endpoint);
  const values = {
    "AWS::Partition": { Ref: "aws" },
    "AWS::Region": { Ref: REGION },
    "AWS::StackId": { Ref: arn("cloudformation", "stack/BucketCipher/1") },
    "AWS::AccountId": { Ref: ACCOUNT },
    CipherInbox: bucket("inbox"),
    CipherOutput: bucket("output"),
    CipherReceipts: bucket("receipts"),
    CipherReceiptIndex: bucket("index"),
    CipherRouteplainKey: { Ref: outputs.KeySecretArn },
    CipherFanOutWorkBucket: bucket("work"),
    CipherQueue: { Ref: outputs.QueueUrl, Arn: queueArn("events") },
    CipherDeadLetters: { Ref: outputs.DeadLetterQueueUrl, Arn: queueArn("dead-letters") },
    CipherAgeKey: { Arn: arn("kms", "key/generated") },
    CipherRouterestKey: { Ref: outputs.KeySecretArn },
    CipherKey: { Ref: outputs.KeySecretArn },
    CipherSourceHashKey: { Ref: outputs.SourceHashSecretArn },
    CipherLogs: { Ref: "logs", Arn: arn("logs", "log-group:logs:*") },
    CipherFanOutStateMachine: { Ref: outputs.StateMachineArn, Name: "fan-out" },
    CipherProcessObjectFunction: { Ref: "process-object" },
    CipherFanOutTaskFunction: { Ref: "fan-out-task", Arn: arn("lambda", "function:fan-out-task") },
  };
  const resolve = (node) => {
    if (typeof node !== "object" || node === null) return node;
    if (Array.isArray(node)) return node.map(resolve);
    if (node.Ref) return values[withoutHash(node.Ref)].Ref;
    if (node["Fn::GetAtt"]) return values[withoutHash(node["Fn::GetAtt"][0])][node["Fn::GetAtt"][1]];
    if (node["Fn::Sub"]) return node["Fn::Sub"].replace(/cdk-[^/]+/, PUBLIC_KEYS);
    if (node["Fn::Join"]) return resolve(node["Fn::Join"][1]).join(node["Fn::Join"][0]);
    return Object.fromEntries(Object.entries(node).map(([key, value]) => [key, resolve(value)]));
  };
  return resolve;
}

export function grantsIn(statements) {
  return statements.flatMap(({ Effect: effect, Action, Resource, Condition: condition }) =>
    [Action].flat().flatMap((action) => [Resource].flat().map((resource) => ({ effect, action, resource, condition }))),
  );
}

export function deployed(name, endpoint) {
  const { template, assets } = inject("stacks")[name];
  const resolve = resolverFor(endpoint);
  const propertiesOf = (id) =>
    Object.entries(template.Resources).find(([each]) => withoutHash(each) === id)[1].Properties;
  const layer = Object.values(template.Resources).find(({ Type }) => Type === "AWS::Lambda::LayerVersion");
  const opt = layer && join(assets, `asset.${layer.Properties.Content.S3Key.replace(".zip", "")}`);
  const withLayer = (env) => JSON.parse(JSON.stringify(env).replaceAll('"/opt/', `"${opt}/`));
  const functionOf = (id) => ({
    env: withLayer(resolve(propertiesOf(`${id}Function`).Environment.Variables)),
    grants: grantsIn(resolve(propertiesOf(`${id}RoleDefaultPolicy`).PolicyDocument.Statement)),
  });
  return {
    assets,
    alarmTexts: Object.values(template.Resources).flatMap(
      ({ Properties }) => resolve(Properties?.AlarmDescription) ?? [],
    ),
    functions: { "process-object": functionOf("CipherProcessObject"), "fan-out-task": functionOf("CipherFanOutTask") },
    definition: JSON.parse(resolve(propertiesOf("CipherFanOutStateMachine").DefinitionString)),
    scheduledEvent: JSON.parse(
      Object.values(template.Resources).find(({ Properties }) => Properties?.ScheduleExpression)?.Properties.Targets[0]
        .Input ?? "null",
    ),
    outputs: Object.entries(template.Outputs).map(([key, { Value }]) => [key, resolve(Value)]),
  };
}
