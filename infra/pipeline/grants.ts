/** What `grantUpload` and `grantRead` give, for all routes or for one. */
import { Annotations, Aspects } from "aws-cdk-lib";
import { Effect, Grant, type IGrantable, type IPrincipal, PolicyStatement } from "aws-cdk-lib/aws-iam";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { Construct } from "constructs";
import { outputStartOf, startAlike } from "../../functions/contract/routing.ts";
import { identityOf } from "../resources/buckets.ts";
import { outputEndsOf, spellingsOf } from "../route/overlaps.ts";
import { inboxObjects, literally, outputObjects, patternOf } from "../route/patterns.ts";
import type { Route } from "../route/route.ts";
import type { Pipeline } from "./pipeline.ts";
import { outputsOf, sourcesOf } from "./reach.ts";

const UPLOAD = ["s3:PutObject", "s3:AbortMultipartUpload"];

/** A route's names on one side: its uploads, or its outputs. */
interface Names {
  readonly route: Route;
  readonly bucket: IBucket;
  readonly start: string;
  readonly ends: readonly string[];
  /** What covers them all, if no other route is near. */
  readonly pattern: string;
}

export class Grants {
  readonly #scope: Construct;
  readonly #pipeline: Pipeline;
  readonly #sides: Readonly<Record<"uploads" | "outputs", Names[]>>;
  readonly #given = new Map<IPrincipal, Set<Names>>();
  readonly #denials: (() => void)[] = [];

  constructor(scope: Construct, pipeline: Pipeline) {
    this.#scope = scope;
    this.#pipeline = pipeline;
    const { inbox, routes } = pipeline;
    this.#sides = {
      uploads: routes.map((route) => ({
        route,
        bucket: inbox,
        start: route.routing.prefix,
        ends: spellingsOf(route.routing),
        pattern: inboxObjects(route.routing),
      })),
      outputs: routes.map((route) => ({
        route,
        bucket: route.destination.bucket,
        start: outputStartOf(route.routing),
        ends: outputEndsOf(route.routing),
        pattern: outputObjects(route.routing),
      })),
    };
    // A denial would undo a grant of the other route, so it waits until all grants are known.
    Aspects.of(scope).add({
      visit: () => {
        for (const deny of this.#denials.splice(0)) deny();
      },
    });
  }

  upload(grantee: IGrantable, only?: Route): Grant {
    const { inbox, inboxKey, routes } = this.#pipeline;
    inboxKey?.grant(grantee, "kms:GenerateDataKey", "kms:Decrypt");
    const [own] = this.#note(grantee, "uploads", only);
    const resourceArns =
      only && own ? this.#reach(grantee, UPLOAD, own, this.#sides.uploads) : sourcesOf(this.#pipeline, routes);
    return Grant.addToPrincipalOrResource({ grantee, actions: UPLOAD, resourceArns, resource: inbox });
  }

  read(grantee: IGrantable, only?: Route): Grant {
    const granted = this.#note(grantee, "outputs", only);
    for (const { route } of granted) grantKeys(grantee, route);
    const hasVersions = granted.some(({ route }) => route.props.keepVersions);
    const getting = ["s3:GetObject", ...(hasVersions ? ["s3:GetObjectVersion"] : [])];
    const listing = ["s3:ListBucket", ...(hasVersions ? ["s3:ListBucketVersions"] : [])];

    const grants = [...new Set(granted.map(({ bucket }) => bucket))].map((resource) => {
      const inBucket = granted.filter(({ bucket }) => bucket === resource);
      const [own] = inBucket as [Names];
      if (!only) {
        const resourceArns = [resource.bucketArn, ...outputsOf(inBucket.map(({ route }) => route))];
        return Grant.addToPrincipalOrResource({ grantee, actions: [...getting, ...listing], resourceArns, resource });
      }
      this.#grantListing(grantee, listing, own);
      const resourceArns = this.#reach(grantee, getting, own, this.#sides.outputs);
      return Grant.addToPrincipalOrResource({ grantee, actions: getting, resourceArns, resource });
    });
    return grants.reduce((all, grant) => all.combine(grant));
  }

  #note({ grantPrincipal }: IGrantable, side: "uploads" | "outputs", only?: Route): Names[] {
    const granted = this.#sides[side].filter(({ route }) => route === (only ?? route));
    this.#given.set(grantPrincipal, new Set([...(this.#given.get(grantPrincipal) ?? []), ...granted]));
    return granted;
  }

  /** The ARNs of one route's names. Those of other routes that they would cover are denied. */
  #reach(grantee: IGrantable, actions: string[], own: Names, side: readonly Names[]): string[] {
    const neighbours = this.#neighboursOf(own, side);
    const spelt = ({ start, ends }: Names): string[] => ends.map((end) => patternOf(start, end));
    const isCovered = ({ ends }: Names): boolean => ends.some((end) => own.ends.some((ours) => end.endsWith(ours)));
    this.#denials.push(() => {
      const patterns = neighbours
        .filter((other) => !this.#given.get(grantee.grantPrincipal)?.has(other))
        .flatMap((other) => {
          if (other.start.length > own.start.length) return [patternOf(other.start)];
          return other.start === own.start && isCovered(other) ? spelt(other) : [];
        });
      const resources = patterns.map((pattern) => own.bucket.arnForObjects(pattern));
      if (resources.length > 0) addStatement(grantee, own.bucket, { effect: Effect.DENY, actions, resources });
    });
    const isSurrounded = neighbours.some(({ start }) => own.start.startsWith(start));
    return (isSurrounded ? spelt(own) : [own.pattern]).map((pattern) => own.bucket.arnForObjects(pattern));
  }

  #grantListing(grantee: IGrantable, actions: string[], own: Names): void {
    // A route around this one has names under its prefix only where this one's filter passes them by.
    const hasFilter =
      own.ends.some(Boolean) || own.route.routing.suffixes || own.route.routing.suffix || own.route.routing.stripPrefix;
    const shown = this.#neighboursOf(own, this.#sides.outputs).find(
      ({ start }) => start.startsWith(own.start) || hasFilter,
    );
    if (shown) {
      const message = `grantRead gives no listing, since that would show the outputs of route ${shown.route.name}. Give each an outputPrefix of its own.`;
      Annotations.of(own.route.scope).addWarningV2("bucket-cipher:no-listing", message);
      return;
    }
    const conditions = own.start ? { StringLike: { "s3:prefix": patternOf(own.start) } } : undefined;
    addStatement(grantee, own.bucket, { actions, resources: [own.bucket.bucketArn], conditions });
  }

  /** The other routes in the same bucket whose names can start as this one's do. */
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

/** Whether the wildcards that stand for the wide characters in `start` let it match names that begin with `other`. */
function couldMatch(start: string, other: string): boolean {
  const theirs = [...other];
  return [...start].every(
    (character, at) => [character, undefined].includes(theirs[at]) || literally(character).startsWith("?"),
  );
}

/** A principal with no policy of its own, such as another account, is named in the bucket's. */
function addStatement(
  { grantPrincipal }: IGrantable,
  bucket: IBucket,
  props: ConstructorParameters<typeof PolicyStatement>[0],
): void {
  const { statementAdded } = grantPrincipal.addToPrincipalPolicy(new PolicyStatement(props));
  const { principalAccount = bucket.env.account } = grantPrincipal;
  if (statementAdded && principalAccount === bucket.env.account) return;
  bucket.addToResourcePolicy(new PolicyStatement({ ...props, principals: [grantPrincipal] }));
}

function grantKeys(grantee: IGrantable, { outputKey, keys, props }: Route): void {
  outputKey?.grant(grantee, "kms:Decrypt");
  keys.kmsKey?.grant(grantee, "kms:Decrypt");
  for (const secret of [keys.keySecret, ...(props.formerKeySecrets ?? [])]) {
    secret?.grantRead(grantee);
    // That grant changes only the KMS key's own policy, which an imported key does not have here.
    if (secret?.encryptionKey && !secret.encryptionKey.node.defaultChild) {
      secret.encryptionKey.grant(grantee, "kms:Decrypt");
    }
  }
}
