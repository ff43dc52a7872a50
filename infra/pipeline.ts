import type { IKey } from "aws-cdk-lib/aws-kms";
import type { FunctionOptions } from "aws-cdk-lib/aws-lambda";
import type { ILogGroup } from "aws-cdk-lib/aws-logs";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { IQueue } from "aws-cdk-lib/aws-sqs";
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
  readonly storageClass?: string;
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
  return `${prefix}*${suffix}`;
}

export function outputObjects(routing: Routing): string {
  return `${outputStartOf(routing)}*${routing.stripSuffix ? "" : routing.suffix}${routing.outputSuffix}`;
}
