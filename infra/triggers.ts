/** How the inbox's events reach the queue. */
import { Annotations, Stack, Token } from "aws-cdk-lib";
import { Rule } from "aws-cdk-lib/aws-events";
import { SqsQueue } from "aws-cdk-lib/aws-events-targets";
import { PolicyStatement, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { type CfnBucket, EventType, type IBucket } from "aws-cdk-lib/aws-s3";
import { SqsDestination } from "aws-cdk-lib/aws-s3-notifications";
import type { IQueue } from "aws-cdk-lib/aws-sqs";
import type { Construct } from "constructs";
import { encodeKey } from "../functions/contract/messages.ts";
import type { Routing } from "../functions/contract/routing.ts";
import type { BucketCipherProps } from "./props.ts";
import { claimFilter, editNotifications, type Filter } from "./shared-inbox.ts";

/** Encoders disagree on these characters, and S3 does not say what it does with them. */
const UNCERTAIN_IN_NOTIFICATIONS = /[!'()*~]/;

/** EventBridge may or may not encode names, so only what is the same either way is certain. */
const UNCERTAIN_IN_EVENTBRIDGE = /[^\w./-]/;

export function connectInbox(
  scope: Construct,
  inbox: IBucket,
  queue: IQueue,
  routing: Routing,
  props: BucketCipherProps,
): void {
  const { trigger = "notification", inboxBucket: isExisting } = props;
  const filter = certainPart(
    routing,
    trigger === "eventbridge" ? UNCERTAIN_IN_EVENTBRIDGE : UNCERTAIN_IN_NOTIFICATIONS,
  );
  const hasFilter = Object.keys(filter).length > 0;
  if (trigger === "eventbridge") addRule(scope, inbox, queue, filter);
  if (trigger === "notification") claimFilter(scope, inbox, filter);
  if (trigger !== "none" && !hasFilter && (routing.prefix || routing.suffix)) {
    Annotations.of(scope).addInfo(
      "S3 cannot be given this filter, so the function will see every upload and skip the rest.",
    );
  }

  const wantsEventBridge = trigger === "eventbridge" || props.inboxBucketProps?.eventBridgeEnabled;
  if (trigger === "none" && !wantsEventBridge) return;
  if (isExisting) {
    editNotifications(scope, inbox, (bucket) => {
      if (wantsEventBridge) bucket.enableEventBridgeNotification();
      else bucket.addObjectCreatedNotification(new SqsDestination(queue), ...(hasFilter ? [filter] : []));
    });
  } else {
    configureOwnInbox(inbox, {
      queueConfigurations: trigger === "notification" ? [notifyQueue(inbox, queue, filter)] : undefined,
      eventBridgeConfiguration: wantsEventBridge ? { eventBridgeEnabled: true } : undefined,
    });
  }
}

/** Our own inbox needs no custom resource: its notifications are a plain property of the bucket. */
function configureOwnInbox(bucket: IBucket, configuration: CfnBucket.NotificationConfigurationProperty): void {
  (bucket.node.defaultChild as CfnBucket).notificationConfiguration = configuration;
  bucket.node.addValidation({
    validate: () =>
      bucket.node.tryFindChild("Notifications")
        ? ["another notification would replace BucketCipher's; create the bucket yourself and pass it as inboxBucket"]
        : [],
  });
}

function notifyQueue(bucket: IBucket, queue: IQueue, filter: Filter): CfnBucket.QueueConfigurationProperty {
  const { policyDependable } = queue.addToResourcePolicy(
    new PolicyStatement({
      principals: [new ServicePrincipal("s3.amazonaws.com")],
      actions: ["sqs:SendMessage"],
      resources: [queue.queueArn],
      // S3 checks this policy as the bucket is created, so naming the bucket here would make a cycle.
      conditions: { StringEquals: { "aws:SourceAccount": Stack.of(bucket).account } },
    }),
  );
  if (policyDependable) bucket.node.defaultChild?.node.addDependency(policyDependable);
  const rules = Object.entries(filter).map(([name, value]) => ({ name, value }));
  return {
    event: EventType.OBJECT_CREATED,
    queue: queue.queueArn,
    filter: rules.length > 0 ? { s3Key: { rules } } : undefined,
  };
}

function addRule(scope: Construct, inbox: IBucket, queue: IQueue, { prefix, suffix }: Filter): void {
  // Several matchers for one field mean "any of these", so only one is given.
  const object = prefix || suffix ? { key: [prefix ? { prefix } : { suffix }] } : undefined;
  new Rule(scope, "Uploads", {
    description: "bucket-cipher: sends each new object in the inbox to the queue",
    eventPattern: {
      source: ["aws.s3"],
      detailType: ["Object Created"],
      detail: { bucket: { name: [inbox.bucketName] }, object },
    },
    targets: [new SqsQueue(queue)],
  });
}

/** The part of the filter whose spelling in an event is certain. The function applies the whole filter again. */
function certainPart(routing: Routing, uncertain: RegExp): Filter {
  const part = (text: string, index: 0 | -1): string =>
    Token.isUnresolved(text) ? text : encodeKey(text.split(uncertain).at(index) ?? "");
  const [prefix, suffix] = [part(routing.prefix, 0), part(routing.suffix, -1)];
  return { ...(prefix && { prefix }), ...(suffix && { suffix }) };
}
