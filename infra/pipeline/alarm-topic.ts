/** Lets the alarms publish to their topic. Otherwise a notification is lost, with no sign but the alarm's history. */
import { Annotations, Aspects, Stack, Stage, Token } from "aws-cdk-lib";
import type { Alarm } from "aws-cdk-lib/aws-cloudwatch";
import { SnsAction } from "aws-cdk-lib/aws-cloudwatch-actions";
import { PolicyStatement, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { CfnTopicInlinePolicy, CfnTopicPolicy, type ITopic, TopicPolicy } from "aws-cdk-lib/aws-sns";
import type { Construct } from "constructs";

const Service = "cloudwatch.amazonaws.com";
const KEY_ACTIONS = ["kms:Decrypt", "kms:GenerateDataKey*"];
const FOR_KEY = JSON.stringify({ Effect: "Allow", Principal: { Service }, Action: KEY_ACTIONS, Resource: "*" });

export function notify(scope: Construct, topic: ITopic, alarms: readonly Alarm[]): void {
  for (const alarm of alarms) alarm.addAlarmAction(new SnsAction(topic));
  const warn = (id: string, message: string): void =>
    Annotations.of(scope).addWarningV2(`bucket-cipher:${id}`, message);
  const whyNoKey = allowKey(topic);
  if (whyNoKey) warn("alarm-topic-key", whyNoKey);
  const advice = statementsToAdd(scope, topic);
  allowInEachPolicy(scope, topic, (path) =>
    warn("alarm-topic", `${path} replaces the default policy of alarmTopic. ${advice}`),
  );
  if (!topic.node.defaultChild)
    warn("alarm-topic", `alarmTopic is not defined in this app, so its policy cannot be checked. ${advice}`);
}

/** Returns what the user must do, if we cannot do it. */
function allowKey({ masterKey: key }: ITopic): string | undefined {
  if (!key) return undefined;
  if (key.keyArn.includes(":alias/aws/")) {
    return "CloudWatch cannot use AWS's own key for SNS, so no alarm will reach alarmTopic. Give the topic a KMS key of yours.";
  }
  const statement = new PolicyStatement({
    principals: [new ServicePrincipal(Service)],
    actions: KEY_ACTIONS,
    resources: ["*"],
  });
  if (key.addToResourcePolicy(statement).statementAdded) return undefined;
  return `No alarm will reach alarmTopic unless its KMS key's policy has this statement: ${FOR_KEY}`;
}

/**
 * Any policy replaces SNS's default one, which lets the account's alarms publish. One can be added until synthesis,
 * anywhere in the app. `onRawPolicy` gets the path of each that we cannot add to.
 */
function allowInEachPolicy(scope: Construct, topic: ITopic, onRawPolicy: (path: string) => void): void {
  const statement = new PolicyStatement({
    sid: `AlarmsOf${scope.node.addr}`,
    principals: [new ServicePrincipal(Service)],
    actions: ["sns:Publish"],
    resources: [topic.topicArn],
    conditions: { StringEquals: { "aws:SourceAccount": Stack.of(scope).account } },
  });
  Aspects.of(Stage.of(topic) ?? topic.node.root).add({
    visit(node) {
      const topics =
        node instanceof CfnTopicPolicy ? node.topics : node instanceof CfnTopicInlinePolicy ? [node.topicArn] : [];
      if (!topics.includes(topic.topicArn)) return;
      const policy = node.node.scope;
      if (policy instanceof TopicPolicy) policy.document.addStatements(statement.copy());
      else if (!JSON.stringify(Stack.of(node).resolve((node as CfnTopicPolicy).policyDocument)).includes(Service))
        onRawPolicy(node.node.path);
    },
  });
}

function statementsToAdd(scope: Construct, { topicArn }: ITopic): string {
  const shown = (value: string, placeholder: string): string => (Token.isUnresolved(value) ? placeholder : value);
  const statement = JSON.stringify({
    Effect: "Allow",
    Principal: { Service },
    Action: "sns:Publish",
    Resource: shown(topicArn, "TOPIC_ARN"),
    Condition: { StringEquals: { "aws:SourceAccount": shown(Stack.of(scope).account, "THIS_ACCOUNT_ID") } },
  });
  return `SNS's default policy lets alarms in. Any other needs this statement: ${statement} If the topic has a KMS key, that must be one of yours, with this in its policy: ${FOR_KEY}`;
}
