import { Token } from "aws-cdk-lib";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { FunctionOptions } from "aws-cdk-lib/aws-lambda";
import type { ILogGroup } from "aws-cdk-lib/aws-logs";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { IQueue } from "aws-cdk-lib/aws-sqs";
import type { Environment } from "../functions/contract/environment.ts";
import { outputStartOf, type Routing } from "../functions/contract/routing.ts";
import type { CipherSetup } from "./cipher-setup.ts";

/** All that the two functions have in common. */
export interface Pipeline {
  readonly inbox: IBucket;
  readonly inboxKey?: IKey;
  readonly output: IBucket;
  readonly outputKey?: IKey;
  readonly routing: Routing;
  readonly removeSource: boolean;
  readonly storage: Pick<Environment, "OUTPUT_STORAGE_CLASS" | "OUTPUT_ACL" | "OUTPUT_SSE">;
  readonly queue: IQueue;
  readonly deadLetterQueue: IQueue;
  readonly cipher: CipherSetup;
  readonly logGroup: ILogGroup;
  readonly memorySize: number;
  readonly network: Pick<FunctionOptions, "vpc" | "vpcSubnets" | "securityGroups">;
  /** Tells this construct's metrics from another's. */
  readonly serviceName: string;
}

/** The names that are taken from the inbox, as an IAM pattern. */
export function inboxObjects({ prefix, suffix }: Routing): string {
  return `${literally(prefix)}*${literally(suffix)}`;
}

export function outputObjects(routing: Routing): string {
  const end = (routing.stripSuffix ? "" : routing.suffix) + routing.outputSuffix;
  return `${literally(outputStartOf(routing))}*${literally(end)}`;
}

/** A policy holds no character past U+00FF, so each of those becomes a wildcard for one character. */
function literally(text: string): string {
  const escaped = Token.isUnresolved(text) ? text : text.replace(/[*?]|\$(?=\{)/g, "$${$&}");
  return escaped.replace(/[^ -\xff]/gu, (character) => (character.length > 1 ? "?*" : "?"));
}
