/** The Deny statements that keep a grant for one route from reaching the names of another. */

import { Annotations, Aspects, Stack, Token } from "aws-cdk-lib";
import {
  AccountPrincipal,
  type Conditions,
  Effect,
  type IPrincipal,
  type IRole,
  ServicePrincipal,
} from "aws-cdk-lib/aws-iam";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import { Construct } from "constructs";
import { accountOf, addStatement, arnsOf, identityOfPrincipal } from "../resources/principals.ts";
import { patternOf } from "../route/patterns.ts";
import type { RouteResources } from "../route/route.ts";

/** How many further spellings of suffixes one policy may hold. A bucket's policy has room for about 200 ARNs in all. */
const MAX_EXTRA_SPELLINGS = 64;

/** A route's names on one side: its uploads, or its outputs. */
export interface Names {
  readonly route: RouteResources;
  readonly bucket: IBucket;
  readonly start: string;
  readonly ends: readonly string[];
  /** What follows the upload's suffix in these names. Absent if that suffix is stripped. */
  readonly afterSuffix?: string;
  /** One IAM pattern that covers them all. It is wider than `ends`, since it ignores `suffixes`. */
  readonly pattern: string;
}

interface Holder {
  readonly principal: IPrincipal;
  readonly granted: Set<Names>;
}

export class Denials {
  readonly #scope: Construct;
  readonly #functionRoles: readonly IRole[];
  readonly #holders = new Map<unknown, Holder>();
  readonly #pending: (() => void)[] = [];
  /** The spellings used so far, by the bucket or the principal whose policy holds them. */
  readonly #extraSpellings = new Map<unknown, number>();

  constructor(scope: Construct, functionRoles: readonly IRole[]) {
    this.#scope = scope;
    this.#functionRoles = functionRoles;
    // A Deny would undo a later grant of the other route, so it waits until all grants are known.
    Aspects.of(scope).add({
      visit: () => {
        for (const deny of this.#pending.splice(0)) deny();
      },
    });
  }

  noteGrant(principal: IPrincipal, names: readonly Names[]): void {
    for (const each of names) this.#holderOf(principal).granted.add(each);
  }

  /** Denies `actions` on whichever names of `neighbours` a grant of `own` would match. */
  add(principal: IPrincipal, actions: string[], own: Names, neighbours: readonly Names[]): void {
    this.#pending.push(() => {
      const others = neighbours.filter(
        (other) => !this.#holderOf(principal).granted.has(other) && overlaps(own, other),
      );
      const deny = (denied: readonly Names[], conditions?: Conditions): void => {
        const patterns = denied.flatMap((other) => this.#patternsFor(principal, own, other));
        const resources = patterns.map((pattern) => own.bucket.arnForObjects(pattern));
        if (resources.length > 0)
          addStatement(principal, own.bucket, { effect: Effect.DENY, actions, resources, conditions });
      };
      if (Construct.isConstruct(principal)) return deny(others);
      for (const other of others) deny([other], this.#exemptions(principal, own, other));
    });
  }

  #holderOf(principal: IPrincipal): Holder {
    const identity = identityOfPrincipal(this.#scope, principal);
    const holder = this.#holders.get(identity) ?? { principal, granted: new Set() };
    this.#holders.set(identity, holder);
    return holder;
  }

  /**
   * A Deny for an account or an organization hits all its roles. Those that need the other route are left out of it.
   */
  #exemptions(principal: IPrincipal, own: Names, other: Names): Conditions | undefined {
    const holders = [...this.#holders.values()]
      .filter(({ granted }) => granted.has(other))
      .map((each) => each.principal);
    const mayIncludeUs = accountOf(this.#scope, principal) !== "another";
    if (mayIncludeUs && !(principal instanceof ServicePrincipal)) {
      const message =
        `To keep route ${other.route.name} out of a grant of route ${own.route.name}, the bucket's policy denies its names to everyone in that principal, ` +
        `administrators too, except the functions and those who are granted ${other.route.name}. To avoid that, give each route a prefix outside the other's.`;
      Annotations.of(own.route.scope).addWarningV2("bucket-cipher:wide-deny", message);
    }
    const arns = [...(mayIncludeUs ? this.#functionRoles : []), ...holders].flatMap((each) =>
      arnPatternsOf(each, own.bucket),
    );
    return arns.length > 0 ? { ArnNotLike: { "aws:PrincipalArn": arns } } : undefined;
  }

  #patternsFor(principal: IPrincipal, own: Names, other: Names): string[] {
    if (other.start.length > own.start.length) return [patternOf(other.start)];
    return this.#endsOf(other, Construct.isConstruct(principal) ? principal : own.bucket).map((end) =>
      patternOf(other.start, end),
    );
  }

  /** Routing ignores the case of `suffixes`, and IAM cannot. So every spelling is listed, if the policy has room. */
  #endsOf({ route, ends, afterSuffix }: Names, policyOwner: unknown): readonly string[] {
    const { suffixes } = route.routing;
    if (!suffixes || afterSuffix === undefined) return ends;
    const count = suffixes.reduce((sum, suffix) => sum + 2 ** [...suffix].filter(hasCases).length, 0);
    const total = (this.#extraSpellings.get(policyOwner) ?? 0) + count;
    if (total <= MAX_EXTRA_SPELLINGS) {
      this.#extraSpellings.set(policyOwner, total);
      return [...new Set(suffixes.flatMap(everyCaseOf))].map((suffix) => suffix + afterSuffix);
    }
    const message =
      `A policy has no room for every mix of upper and lower case in this route's suffixes. So someone who is granted another route under "${route.routing.prefix}" ` +
      "can reach its names that are in mixed case. Give this route a prefix of its own.";
    Annotations.of(route.scope).addWarningV2("bucket-cipher:suffix-case", message);
    return ends;
  }
}

/**
 * Whether a grant of `own` would match some of the other route's names. Under one prefix, `*.gz` matches `*.tar.gz`.
 */
function overlaps(own: Names, other: Names): boolean {
  if (other.start !== own.start) return other.start.length > own.start.length;
  return other.ends.some((theirs) => own.ends.some((ours) => theirs.toLowerCase().endsWith(ours.toLowerCase())));
}

function hasCases(character: string): boolean {
  return character.toLowerCase() !== character.toUpperCase();
}

function everyCaseOf(text: string): string[] {
  let spellings = [""];
  for (const character of text) {
    const cases = new Set([character.toLowerCase(), character.toUpperCase()]);
    spellings = spellings.flatMap((start) => [...cases].map((each) => start + each));
  }
  return spellings;
}

/** The values of `aws:PrincipalArn` that stand for a principal, in a form that the bucket's stack can hold. */
function arnPatternsOf(principal: IPrincipal, bucket: IBucket): string[] {
  const { partition } = Stack.of(bucket);
  if (principal instanceof AccountPrincipal) return [`arn:${partition}:iam::${principal.accountId}:*`];
  if (!Construct.isConstruct(principal) || !principal.node.defaultChild || Stack.of(principal) === Stack.of(bucket)) {
    // A principal with conditions, such as an organization, has "*" here.
    return arnsOf(principal).filter((arn) => arn !== "*");
  }
  // A reference to a role in another stack would make a cycle. CloudFormation starts its name with that stack's.
  const { account, stackName } = Stack.of(principal);
  const start = Token.isUnresolved(stackName) ? "" : stackName.slice(0, 20);
  return [`arn:${partition}:iam::${account}:role/${start}*`];
}
