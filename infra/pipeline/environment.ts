/** How the routes reach the functions: as variables if there is only the unnamed one, and otherwise in a file. */

import { createHash } from "node:crypto";
import { SecretValue, Stack, Token } from "aws-cdk-lib";
import { type ILayerVersion, LayerVersion } from "aws-cdk-lib/aws-lambda";
import { type ISecret, Secret } from "aws-cdk-lib/aws-secretsmanager";
import type { Construct } from "constructs";
import type { Environment, RouteVariables } from "../../lib/contract/environment.ts";
import { idOfRoute } from "../../lib/contract/routing.ts";
import { codeOfFiles } from "../resources/assets.ts";
import { acknowledge } from "../resources/checkers.ts";
import { idOf } from "../resources/secrets.ts";
import type { RouteResources } from "../route/route.ts";
import type { Pipeline } from "./pipeline.ts";

/** Lambda allows 4 KB, and the pipeline's own variables can take nearly half of that. */
const ROOM_IN_ENVIRONMENT = 2000;
const MAX_SECRET_BYTES = 65_536;

/** The ARN of a secret or a key whose name CloudFormation makes is no longer than this. */
const TOKEN_SIZE = 150;

export interface FunctionSettings {
  readonly environment: Environment;
  readonly layers?: ILayerVersion[];
  /** The secrets that the functions read, besides the routes' own. */
  readonly secrets: ISecret[];
}

export function settingsOf(scope: Construct, pipeline: Pipeline): FunctionSettings {
  const { routes, queue, deadLetterQueue, hashSecret, receiptBucket, unmatched, isInboxOurs } = pipeline;
  const unnamed = routes.find(({ name }) => !name);
  const { environment, layers, secrets } = unnamed ? inEnvironment(scope, unnamed) : inFile(scope, routes);
  const shared: Environment = {
    QUEUE_URL: queue.queueUrl,
    DEAD_LETTER_QUEUE_URL: deadLetterQueue.queueUrl,
    SOURCE_HASH_SECRET_ID: hashSecret && idOf(hashSecret),
    RECEIPT_BUCKET: receiptBucket?.bucketName,
    RECEIPT_INDEX_BUCKET: pipeline.receiptIndex?.bucketName,
    INTENT_BUCKET: pipeline.intentBucket?.bucketName,
    RESULT_TOPIC_ARN: pipeline.resultTopic?.topicArn,
    UNMATCHED: unnamed && unmatched === "ignore" ? undefined : unmatched,
    INBOX_IS_SHARED: unmatched === "fail" && !isInboxOurs ? "true" : undefined,
  };
  return {
    environment: { ...environment, ...shared },
    layers,
    secrets: hashSecret ? [...secrets, hashSecret] : secrets,
  };
}

function inEnvironment(scope: Construct, route: RouteResources): FunctionSettings {
  const { files, resources } = route.keys;
  const id = resources.pgpSignersFile ? "Signers" : "Recipients";
  const layers =
    Object.keys(files).length > 0 ? [new LayerVersion(scope, id, { code: codeOfFiles(files) })] : undefined;
  return { environment: withFilesIn("/opt/", route), layers, secrets: [] };
}

/** A layer is made at synthesis, so each value that is known only at deploy time is named there and given elsewhere. */
function inFile(scope: Construct, routes: readonly RouteResources[]): FunctionSettings {
  const values: Record<string, string> = {};
  const deferred = (value: string): string | { from: string } => {
    if (!Token.isUnresolved(value)) return value;
    const spelling = JSON.stringify(Stack.of(scope).resolve(value));
    const from = `VALUE_${createHash("sha256").update(spelling).digest("hex").slice(0, 12).toUpperCase()}`;
    values[from] = value;
    return { from };
  };
  const files: Record<string, string> = {};
  const described: Record<string, RouteVariables> = {};
  for (const route of routes.toSorted((a, b) => (String(a.name) < String(b.name) ? -1 : 1))) {
    const start = `${idOfRoute(route.name)}-`;
    for (const [name, text] of Object.entries(route.keys.files)) files[start + name] = text;
    const variables = Object.entries(withFilesIn(start, route));
    described[String(route.name)] = Object.fromEntries(variables.map(([name, value]) => [name, deferred(value)]));
  }
  const code = codeOfFiles({ ...files, "routes.json": JSON.stringify(described, undefined, 2) });
  const common = {
    layers: [new LayerVersion(scope, "Routes", { code })],
    environment: { ROUTES_FILE: "/opt/routes.json" },
  };

  const size = JSON.stringify(values).replace(/\$\{Token\[.*?\]\}/g, "x".repeat(TOKEN_SIZE)).length;
  if (size <= ROOM_IN_ENVIRONMENT) return { ...common, environment: { ...common.environment, ...values }, secrets: [] };
  if (size > MAX_SECRET_BYTES) {
    throw new Error(
      "the ARNs that these routes make could pass the limit of 64 KB on the secret that lists them; use two pipelines",
    );
  }
  const secret = new Secret(scope, "RouteValues", {
    description: "bucket-cipher: the names and ARNs that its routes use. It holds no key.",
    secretStringValue: SecretValue.unsafePlainText(Stack.of(scope).toJsonString(values)),
  });
  acknowledge(secret, "SMG4");
  return {
    ...common,
    environment: { ...common.environment, ROUTE_VALUES_SECRET_ID: secret.secretArn },
    secrets: [secret],
  };
}

function withFilesIn(start: string, { variables }: RouteResources): Record<string, string> {
  return Object.fromEntries(
    Object.entries(variables).map(([name, value]) => [name, name.endsWith("_FILE") ? start + value : value]),
  );
}
