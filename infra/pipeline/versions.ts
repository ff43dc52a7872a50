/** Old versions: keeping them for the routes that ask, and warning when they hold plaintext. */
import { Annotations, Aspects, Duration, Stack } from "aws-cdk-lib";
import { type Bucket, CfnBucket, type IBucket } from "aws-cdk-lib/aws-s3";
import type { Construct } from "constructs";
import { outputStartOf, startAlike } from "../../lib/contract/routing.ts";
import { isVersioned } from "../resources/buckets.ts";
import type { RouteResources } from "../route/route.ts";
import type { Pipeline } from "./pipeline.ts";

export function setUpVersions(scope: Construct, { inbox, isInboxOurs, routes }: Pipeline): void {
  if (routes.some(({ props }) => props.removeSource)) warnIfSourcesLinger(scope, inbox);
  if (!routes.some(({ props }) => props.keepVersions)) return;

  const inInbox = isInboxOurs ? keepVersions(inbox, routes, ({ routing }) => routing.prefix) : undefined;
  for (const bucket of new Set(
    routes.filter(({ destination }) => destination.isOurs).map(({ destination }) => destination.bucket),
  )) {
    const writers = routes.filter(({ destination }) => destination.bucket === bucket);
    if (writers.some(({ props }) => props.keepVersions)) {
      keepVersions(bucket, writers, ({ routing }) => outputStartOf(routing));
    }
  }
  for (const route of routes) {
    const { keepVersions, removeSource, decryptWith } = route.props;
    const warn = (id: string, message: string): void =>
      Annotations.of(route.scope).addWarningV2(`bucket-cipher:${id}`, message);
    const minutes = keepVersions?.toMinutes({ integral: false }) ?? Infinity;
    if (minutes < 24 * 60) warn("short-versions", whyTooShort(minutes));
    const days = inInbox?.get(route);
    if (days && removeSource && !decryptWith) {
      const why = keepVersions ? "keepVersions" : "another route's keepVersions";
      warn(
        "kept-plaintext",
        `Because of ${why}, the plaintext that removeSource deletes stays as an old version for ${days} day(s).`,
      );
    }
    if (keepVersions && !(isInboxOurs && route.destination.isOurs)) {
      warn(
        "existing-versions",
        "keepVersions cannot change an existing bucket. Turn on its versioning, and give it a lifecycle rule.",
      );
    }
  }
}

function whyTooShort(minutes: number): string {
  const inMonths = `In a setting, "m" means minutes: for ${minutes} months, write "${Math.ceil(30.5 * minutes)}d".`;
  return `keepVersions is ${minutes} minutes, so old versions stay for S3's minimum, which is one day. ${minutes % 60 ? inMonths : ""}`.trim();
}

/** Returns for how many days each route's old versions stay. */
function keepVersions(
  bucket: IBucket,
  routes: readonly RouteResources[],
  startOf: (route: RouteResources) => string,
): Map<RouteResources, number> {
  const resource = bucket.node.defaultChild as CfnBucket;
  // If the user turned versioning on, other routes' old versions must not expire.
  const wasVersioned = resource.versioningConfiguration !== undefined;
  resource.versioningConfiguration = { status: "Enabled" };

  const wanted = ({ props }: RouteResources): number =>
    props.keepVersions ? Math.ceil(props.keepVersions.toDays({ integral: false })) : wasVersioned ? Infinity : 1;
  // Where rules overlap, S3 follows the shortest. So a rule is as long as the longest of any route with names under it.
  const hasNamesUnder = (route: RouteResources, prefix: string): boolean => {
    if (!startAlike(startOf(route), prefix)) return false;
    const takesThemAll = (inner: RouteResources): boolean =>
      prefix.startsWith(startOf(inner)) &&
      startOf(inner).length > startOf(route).length &&
      isCarvedOutOf(inner, route, startOf);
    return !routes.some(takesThemAll);
  };
  const daysUnder = (prefix: string): number =>
    Math.max(...routes.filter((route) => hasNamesUnder(route, prefix)).map(wanted));
  for (const prefix of new Set(routes.map(startOf))) {
    const days = daysUnder(prefix);
    if (days === Infinity) continue;
    (bucket as Bucket).addLifecycleRule({
      prefix: prefix || undefined,
      noncurrentVersionExpiration: Duration.days(days),
      expiredObjectDeleteMarker: true,
    });
  }
  const kept = routes.map((route) => [route, daysUnder(startOf(route))] as const);
  return new Map(kept.filter(([, days]) => days < Infinity));
}

/** Whether a nested route takes every name under its prefix from the outer one. With a suffix filter, it does not. */
function isCarvedOutOf(
  inner: RouteResources,
  outer: RouteResources,
  startOf: (route: RouteResources) => string,
): boolean {
  const { prefix, suffix, suffixes } = inner.routing;
  const outerUploads = outer.routing.prefix + startOf(inner).slice(startOf(outer).length);
  return !suffix && !suffixes && prefix.length > outer.routing.prefix.length && outerUploads.startsWith(prefix);
}

/** Checks at synthesis, since lifecycle rules can be added until then. An imported bucket cannot be checked. */
function warnIfSourcesLinger(scope: Construct, inbox: IBucket): void {
  const resource = inbox.node.defaultChild;
  if (!resource || !CfnBucket.isCfnBucket(resource)) return;
  Aspects.of(scope).add({
    visit(node) {
      if (node !== scope || !isVersioned(inbox) || rulesOf(resource).some(expiresOldVersions)) return;
      Annotations.of(scope).addWarningV2(
        "bucket-cipher:versioned-inbox",
        "The inbox is versioned, so removeSource only hides each upload and the plaintext stays as an old version. " +
          "Add a lifecycle rule with noncurrentVersionExpiration.",
      );
    },
  });
}

function rulesOf(bucket: CfnBucket): CfnBucket.RuleProperty[] {
  return Stack.of(bucket).resolve(bucket.lifecycleConfiguration)?.rules ?? [];
}

function expiresOldVersions(rule: CfnBucket.RuleProperty): boolean {
  const expiration = rule.noncurrentVersionExpiration as CfnBucket.NoncurrentVersionExpirationProperty | undefined;
  const days = expiration?.noncurrentDays ?? rule.noncurrentVersionExpirationInDays;
  return rule.status === "Enabled" && Boolean(days) && !expiration?.newerNoncurrentVersions;
}
