/** How the inbox's events reach the queue. */
import { Annotations, Stack, Token } from "aws-cdk-lib";
import { Rule } from "aws-cdk-lib/aws-events";
import { SqsQueue } from "aws-cdk-lib/aws-events-targets";
import { PolicyStatement, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { type CfnBucket, EventType, type IBucket } from "aws-cdk-lib/aws-s3";
import { SqsDestination } from "aws-cdk-lib/aws-s3-notifications";
import type { IQueue } from "aws-cdk-lib/aws-sqs";
import type { Construct } from "constructs";
import { encodeKey } from "../../lib/contract/messages.ts";
import type { BucketCipherProps } from "../props.ts";
import type { Pipeline } from "./pipeline.ts";
import { claimFilter, editNotifications, type Filter } from "./shared-inbox.ts";

/** Encoders disagree on these characters, and S3 does not document how it encodes them. */
const UNCERTAIN_IN_NOTIFICATIONS = /[!'()*~]/;

/** EventBridge may or may not encode names, so only what is the same either way is certain. */
const UNCERTAIN_IN_EVENTBRIDGE = /[^\w./-]/;

const MAX_NOTIFICATIONS = 100;

/** Of the 2,048 characters that an event pattern may have. */
const MAX_MATCHER_TEXT = 1700;

export function connectInbox(scope: Construct, pipeline: Pipeline, props: BucketCipherProps): void {
  const { inbox, isInboxOurs, queue } = pipeline;
  const { trigger = "notification" } = props;
  if (trigger !== "none") refuseOtherRegion(scope, inbox);
  const wanted = wantedBy(pipeline);
  const hasRule = trigger.startsWith("eventbridge");
  const uncertain = hasRule ? UNCERTAIN_IN_EVENTBRIDGE : UNCERTAIN_IN_NOTIFICATIONS;
  const filters = outermost(wanted.map((each) => certainPart(each, uncertain)));
  if (hasRule) addRule(scope, inbox, queue, filters);
  if (trigger === "notification") {
    if (filters.length > MAX_NOTIFICATIONS) {
      throw new Error(
        `${filters.length} prefixes pass S3's limit of ${MAX_NOTIFICATIONS} notification rules; set trigger to "eventbridge"`,
      );
    }
    for (const filter of filters) claimFilter(scope, inbox, filter);
  }
  if (trigger !== "none" && !filters.every(isNarrowing) && wanted.every(isNarrowing)) {
    Annotations.of(scope).addInfo(
      "S3 cannot be given this filter, so the function will see every upload and skip the rest.",
    );
  }

  const wantsEventBridge = hasRule || props.inboxBucketProps?.eventBridgeEnabled;
  if ((trigger === "none" && !wantsEventBridge) || (trigger === "eventbridge-rule" && !isInboxOurs)) return;
  if (isInboxOurs) {
    configureOwnInbox(inbox, {
      queueConfigurations: trigger === "notification" ? notifyQueue(inbox, queue, filters) : undefined,
      eventBridgeConfiguration: wantsEventBridge ? { eventBridgeEnabled: true } : undefined,
    });
  } else {
    editNotifications(scope, inbox, (bucket) => {
      if (wantsEventBridge) return bucket.enableEventBridgeNotification();
      for (const filter of filters) {
        bucket.addObjectCreatedNotification(new SqsDestination(queue), ...[filter].filter(isNarrowing));
      }
    });
  }
}

function refuseOtherRegion(scope: Construct, { env: { region } }: IBucket): void {
  const ours = Stack.of(scope).region;
  if (Token.isUnresolved(region) || Token.isUnresolved(ours) || region === ours) return;
  throw new Error(
    `the inbox is in ${region}, and its events never leave that region; deploy there, and not in ${ours}`,
  );
}

/** The uploads whose events the function needs. To fail those that no route takes, it needs their events too. */
function wantedBy({ routes, unmatched, isInboxOurs }: Pipeline): Filter[] {
  if (isInboxOurs && (unmatched === "fail" || routes.length > MAX_NOTIFICATIONS)) return [{}];
  const isSuffixEnough = routes.length === 1 && unmatched === "ignore";
  return routes.map(({ routing: { prefix, suffix } }) => (isSuffixEnough ? { prefix, suffix } : { prefix }));
}

/** S3 refuses rules that overlap, so a prefix that lies under another is left out. */
function outermost(filters: Filter[]): Filter[] {
  const kept: Filter[] = [];
  for (const filter of filters.toSorted((a, b) => ((a.prefix ?? "") < (b.prefix ?? "") ? -1 : 1))) {
    if (!kept.some(({ prefix = "" }) => (filter.prefix ?? "").startsWith(prefix))) kept.push(filter);
  }
  return kept;
}

function isNarrowing({ prefix, suffix }: Filter): boolean {
  return Boolean(prefix || suffix);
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

function notifyQueue(bucket: IBucket, queue: IQueue, filters: Filter[]): CfnBucket.QueueConfigurationProperty[] {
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
  return filters.map((filter) => {
    const rules = Object.entries(filter).map(([name, value]) => ({ name, value }));
    return {
      event: EventType.OBJECT_CREATED,
      queue: queue.queueArn,
      filter: rules.length > 0 ? { s3Key: { rules } } : undefined,
    };
  });
}

function addRule(scope: Construct, inbox: IBucket, queue: IQueue, filters: Filter[]): void {
  // Several matchers for one field mean "any of these", so only one is given for each filter.
  const key = filters.map(({ prefix, suffix }) => (prefix ? { prefix } : { suffix }));
  const object = filters.every(isNarrowing) && JSON.stringify(key).length <= MAX_MATCHER_TEXT ? { key } : undefined;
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
function certainPart(wanted: Filter, uncertain: RegExp): Filter {
  const part = (text: string, index: 0 | -1): string =>
    Token.isUnresolved(text) ? text : encodeKey(text.split(uncertain).at(index) ?? "");
  const [prefix, suffix] = [part(wanted.prefix ?? "", 0), part(wanted.suffix ?? "", -1)];
  return { ...(prefix && { prefix }), ...(suffix && { suffix }) };
}
