/**
 * What `grantUpload`, `grantRead` and `grantClient` give, for all routes or for one. A grant for one route must not
 * reach another's names, and IAM knows only `*`. Take these three routes:
 *
 *     bank     prefix "bank/", suffixes [".csv"]
 *     reports  prefix "bank/", suffixes [".pdf"]
 *     staff    prefix "bank/staff/"
 *
 * - `staff` is allowed `bank/staff/*`.
 * - `bank` shares its start with `reports`, so it is allowed only its own ends: `bank/*.csv` and `bank/*.CSV`.
 *   Those would match `bank/staff/pay.csv` too, so it is denied `bank/staff/*`, unless it has that route's grant as
 *   well.
 * - Neither `bank` nor `reports` may list, since a listing of `bank/` shows the other two routes' names.
 */

import { Annotations, Stack } from "aws-cdk-lib";
import { Grant, type IGrantable, type IRole, Role } from "aws-cdk-lib/aws-iam";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { Construct } from "constructs";
import { RECEIPT_PREFIX } from "../../lib/contract/receipt.ts";
import { outputStartOf, startAlike } from "../../lib/contract/routing.ts";
import { identityOf, isVersioned } from "../resources/buckets.ts";
import { addStatement } from "../resources/principals.ts";
import { outputEndsOf, spellingsOf } from "../route/overlaps.ts";
import { inboxObjects, literally, outputObjects, patternOf } from "../route/patterns.ts";
import type { RouteResources } from "../route/route.ts";
import { Denials, type Names } from "./denials.ts";
import { grantKeys, grantSecret, grantThrough } from "./key-grants.ts";
import { inboxArnsOf, outputsOf } from "./object-arns.ts";
import type { Pipeline } from "./pipeline.ts";
import { checkRolePolicies } from "./policy-limits.ts";

const UPLOAD = ["s3:PutObject", "s3:PutObjectTagging", "s3:AbortMultipartUpload"];

export class Grants {
  readonly #scope: Construct;
  readonly #pipeline: Pipeline;
  readonly #sides: Readonly<Record<"uploads" | "outputs", Names[]>>;
  readonly #denials: Denials;
  readonly #checkedRoles = new Set<Role>();

  constructor(scope: Construct, pipeline: Pipeline, functionRoles: readonly IRole[]) {
    this.#scope = scope;
    this.#pipeline = pipeline;
    this.#denials = new Denials(scope, functionRoles);
    const { inbox, routes } = pipeline;
    this.#sides = {
      uploads: routes.map((route) => ({
        route,
        bucket: inbox,
        start: route.routing.prefix,
        ends: spellingsOf(route.routing),
        afterSuffix: "",
        pattern: inboxObjects(route.routing),
      })),
      outputs: routes.map((route) => ({
        route,
        bucket: route.destination.bucket,
        start: outputStartOf(route.routing),
        ends: outputEndsOf(route.routing),
        afterSuffix: route.routing.stripSuffix ? undefined : route.routing.outputSuffix,
        pattern: outputObjects(route.routing),
      })),
    };
  }

  upload(grantee: IGrantable, only?: RouteResources): Grant {
    const { inbox, inboxKeys, routes } = this.#pipeline;
    grantThrough("s3", inboxKeys, grantee, "kms:GenerateDataKey", "kms:Decrypt");
    const [own] = this.#record(grantee, "uploads", only);
    const resourceArns =
      only && own
        ? this.#arnsForOneRoute(grantee, UPLOAD, own, this.#sides.uploads)
        : inboxArnsOf(this.#pipeline, routes);
    return Grant.addToPrincipalOrResource({ grantee, actions: UPLOAD, resourceArns, resource: inbox });
  }

  /** With `mustList`, a route's listing is granted even if it shows the names of others. */
  read(grantee: IGrantable, only?: RouteResources, { mustList = false } = {}): Grant {
    const granted = this.#record(grantee, "outputs", only);
    for (const { route } of granted) grantKeys(grantee, route);
    const hasVersions = granted.some(({ route, bucket }) => route.props.keepVersions || isVersioned(bucket));
    const getting = ["s3:GetObject", ...(hasVersions ? ["s3:GetObjectVersion"] : [])];
    const listing = ["s3:ListBucket", ...(hasVersions ? ["s3:ListBucketVersions"] : [])];

    const grants = [...new Set(granted.map(({ bucket }) => bucket))].map((resource) => {
      const inBucket = granted.filter(({ bucket }) => bucket === resource);
      const [own] = inBucket as [Names];
      if (!only) {
        const objects = outputsOf(inBucket.map(({ route }) => route));
        if (identityOf(this.#scope, resource) === identityOf(this.#scope, this.#pipeline.inbox)) {
          // A listing of the uploads would show their ETags, which are often the plaintext's MD5.
          allowListing(grantee, resource, listing, inBucket);
          return Grant.addToPrincipalOrResource({ grantee, actions: getting, resourceArns: objects, resource });
        }
        const resourceArns = [resource.bucketArn, ...objects];
        return Grant.addToPrincipalOrResource({ grantee, actions: [...getting, ...listing], resourceArns, resource });
      }
      if (mustList || this.#listsOnlyItsOwn(own)) allowListing(grantee, own.bucket, listing, [own]);
      const resourceArns = this.#arnsForOneRoute(grantee, getting, own, this.#sides.outputs);
      return Grant.addToPrincipalOrResource({ grantee, actions: getting, resourceArns, resource });
    });
    return grants.reduce((all, grant) => all.combine(grant));
  }

  /** `upload`, `read`, and what it takes to learn how an upload has fared. */
  client(grantee: IGrantable, only?: RouteResources): Grant {
    const { inbox, receiptBucket, receiptKeys, receiptIndex, hashSecret, routes } = this.#pipeline;
    const allow = (resource: IBucket, actions: string[], resourceArns: string[]): Grant =>
      Grant.addToPrincipalOrResource({ grantee, actions, resourceArns, resource });
    const stackArn = Stack.of(this.#scope).stackId;
    const grants = [
      this.upload(grantee, only),
      this.read(grantee, only, { mustList: true }),
      Grant.addToPrincipal({ grantee, actions: ["cloudformation:DescribeStacks"], resourceArns: [stackArn] }),
    ];

    const own = this.#sides.uploads.find(({ route }) => route === only);
    const uploads = own
      ? this.#arnsForOneRoute(grantee, ["s3:GetObject"], own, this.#sides.uploads)
      : inboxArnsOf(this.#pipeline, routes);
    grants.push(allow(inbox, ["s3:GetObject"], uploads));
    allowListing(grantee, inbox, ["s3:ListBucket"], own ? [own] : this.#sides.uploads);

    const records = [
      [receiptBucket, `${RECEIPT_PREFIX}*`],
      [receiptIndex, "_*"],
    ] as const;
    for (const [bucket, pattern] of records) {
      if (bucket)
        grants.push(
          allow(bucket, ["s3:GetObject", "s3:ListBucket"], [bucket.bucketArn, bucket.arnForObjects(pattern)]),
        );
    }
    grantThrough("s3", receiptKeys, grantee, "kms:Decrypt");
    // With this key and the receipts, one could test a guess at what another route's upload holds.
    if (hashSecret && (!only || routes.length === 1)) grantSecret(this.#scope, grantee, hashSecret);
    return grants.reduce((all, grant) => all.combine(grant));
  }

  /** Returns the names that are being granted, and remembers that this principal has them. */
  #record({ grantPrincipal }: IGrantable, side: "uploads" | "outputs", only?: RouteResources): Names[] {
    const granted = this.#sides[side].filter(({ route }) => route === (only ?? route));
    if (grantPrincipal instanceof Role && !this.#checkedRoles.has(grantPrincipal)) {
      this.#checkedRoles.add(grantPrincipal);
      this.#scope.node.addValidation({ validate: () => checkRolePolicies(grantPrincipal) });
    }
    this.#denials.noteGrant(grantPrincipal, granted);
    return granted;
  }

  /** Returns the ARNs to allow for one route, and arranges to deny those of other routes that they would match. */
  #arnsForOneRoute(grantee: IGrantable, actions: string[], own: Names, side: readonly Names[]): string[] {
    const neighbours = this.#neighboursOf(own, side);
    this.#denials.add(grantee.grantPrincipal, actions, own, neighbours);

    // Another route with this prefix, or a shorter one, gets whatever names this route's filter skips.
    const sharesItsStart = neighbours.some(({ start }) => own.start.startsWith(start));
    const patterns = sharesItsStart ? own.ends.map((end) => patternOf(own.start, end)) : [own.pattern];
    return patterns.map((pattern) => own.bucket.arnForObjects(pattern));
  }

  /** A listing cannot be narrowed by suffix, so it is granted only if no other route has names under this prefix. */
  #listsOnlyItsOwn(own: Names): boolean {
    const { suffix, suffixes, stripPrefix } = own.route.routing;
    const leavesNamesToOuterRoutes = own.ends.some(Boolean) || suffixes || suffix || stripPrefix;
    const exposed = this.#neighboursOf(own, this.#sides.outputs).find(
      ({ start }) => start.startsWith(own.start) || leavesNamesToOuterRoutes,
    );
    if (exposed) {
      const message = `grantRead gives no listing, since that would show the outputs of route ${exposed.route.name}. Give each an outputPrefix of its own.`;
      Annotations.of(own.route.scope).addWarningV2("bucket-cipher:no-listing", message);
    }
    return !exposed;
  }

  /** The other routes in the same bucket whose prefixes overlap this route's. */
  #neighboursOf(own: Names, side: readonly Names[]): Names[] {
    const bucket = identityOf(this.#scope, own.bucket);
    const others = side.filter((other) => other !== own && identityOf(this.#scope, other.bucket) === bucket);
    const alike = others.find(({ start }) => !startAlike(start, own.start) && couldMatch(own.start, start));
    if (alike) {
      throw new Error(
        `IAM cannot tell "${own.start}" from "${alike.start}", since a policy holds no character beyond Latin-1; start each prefix with some Latin letters of its own`,
      );
    }
    return others.filter(({ start }) => startAlike(start, own.start));
  }
}

function allowListing(grantee: IGrantable, bucket: IBucket, actions: string[], names: readonly Names[]): void {
  const prefixes = names.map(({ start }) => patternOf(start));
  const isLimited = names.every(({ start }) => start);
  const conditions = isLimited
    ? { StringLike: { "s3:prefix": prefixes.length === 1 ? prefixes[0] : prefixes } }
    : undefined;
  addStatement(grantee.grantPrincipal, bucket, { actions, resources: [bucket.bucketArn], conditions });
}

/** Whether the wildcards that stand for the wide characters in `start` let it match names that begin with `other`. */
function couldMatch(start: string, other: string): boolean {
  const theirs = [...other];
  return [...start].every(
    (character, at) => [character, undefined].includes(theirs[at]) || literally(character).startsWith("?"),
  );
}
