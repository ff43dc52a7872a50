import { Annotations, type RemovalPolicy, Tokenization } from "aws-cdk-lib";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import { Construct } from "constructs";
import type { Environment } from "../../lib/contract/environment.ts";
import type { Routing } from "../../lib/contract/routing.ts";
import { idOfRoute } from "../../lib/contract/routing.ts";
import { dataBucket, kmsKeysOf } from "../resources/buckets.ts";
import { refuseUnusable } from "../resources/unusable.ts";
import { type RouteKeys, setUpKeys } from "./keys.ts";
import type { PgpKeyChecker } from "./pgp-keys.ts";
import type { OutputProps, RouteProps } from "./props.ts";
import { routingOf } from "./rules.ts";
import { spellingWarnings } from "./spelling.ts";
import { variablesOf, withoutBlanks } from "./variables.ts";

/** An output bucket, and how to write to it. */
export interface RouteBucket {
  readonly bucket: IBucket;
  /** Whether it was created here. */
  readonly isOurs: boolean;
  readonly props: OutputProps;
}

export interface RouteResources {
  /** Absent for the single route of a pipeline without `routes`. */
  readonly name?: string;
  readonly scope: Construct;
  readonly props: RouteProps;
  readonly routing: Routing;
  readonly destination: RouteBucket;
  /** The output bucket's KMS keys. The first is the one that a write names, if it names one. */
  readonly outputKeys: readonly IKey[];
  readonly keys: RouteKeys;
  /** The functions' variables for this route. A file is named as it is in `keys.files`. */
  readonly variables: Environment;
}

export interface Surroundings {
  readonly scope: Construct;
  readonly destination: RouteBucket;
  readonly removalPolicy: RemovalPolicy;
  readonly checker: PgpKeyChecker;
}

export function createRoute(name: string | undefined, props: RouteProps, around: Surroundings): RouteResources {
  // A route called "default" has the construct ids of the unnamed route, and so keeps its keys.
  const scope =
    (name ?? "default") === "default" ? around.scope : new Construct(around.scope, `Route${idOfRoute(name)}`);
  refuseUnusable(scope, props);
  for (const warning of spellingWarnings(props)) Annotations.of(scope).addWarningV2("bucket-cipher:spelling", warning);
  for (const prop of ["keepVersions", "expectEvery"] as const) {
    if (props[prop]?.isUnresolved()) throw new Error(`${prop} is needed at synthesis, so it cannot come from a token`);
  }
  const destination = name ? destinationOf(scope, props, around) : around.destination;
  const { bucket, props: writing } = destination;
  const outputKeys = kmsKeysOf(scope, bucket, "outputEncryptionKey", writing.outputEncryptionKey);
  const keys = setUpKeys(scope, props, around.checker);
  const variables = withoutBlanks<Environment>({
    OUTPUT_BUCKET: bucket.bucketName,
    OUTPUT_STORAGE_CLASS: writing.outputStorageClass?.toString(),
    OUTPUT_ACL: writing.outputAcl,
    OUTPUT_SSE: writing.outputEncryptionHeader ? (outputKeys[0]?.keyArn ?? "AES256") : undefined,
    ...variablesOf(props, keys.resources),
    XOR_LIMIT_BYTES: props.xorLimitBytes === undefined ? undefined : Tokenization.stringifyNumber(props.xorLimitBytes),
  });
  return { name, scope, props, routing: routingOf(props), destination, outputKeys, keys, variables };
}

export function createDestination(
  scope: Construct,
  id: string,
  props: OutputProps,
  removalPolicy: RemovalPolicy,
): RouteBucket {
  const { outputBucket, outputBucketProps, outputEncryptionKey } = props;
  const bucket = outputBucket ?? dataBucket(scope, id, outputBucketProps, outputEncryptionKey, removalPolicy);
  return { bucket, isOurs: !outputBucket, props };
}

/**
 * A route with bucket props gets its own bucket. Otherwise it shares the default one, and the settings for writing to
 * it.
 */
function destinationOf(
  scope: Construct,
  props: RouteProps,
  { destination: shared, removalPolicy }: Surroundings,
): RouteBucket {
  if (props.outputBucket || props.outputBucketProps || (props.outputEncryptionKey && shared.isOurs)) {
    return createDestination(scope, "OwnOutput", props, removalPolicy);
  }
  const given = Object.entries(props).filter(([, value]) => value !== undefined);
  return { ...shared, props: { ...shared.props, ...Object.fromEntries(given) } };
}

export function usesOpenPgp({ props }: RouteResources): boolean {
  return Boolean(props.pgpRecipients || props.decryptWith);
}
