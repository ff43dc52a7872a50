import { Annotations } from "aws-cdk-lib";
import type { Construct } from "constructs";
import type { BucketCipherProps } from "../props.ts";
import { nearMiss } from "../resources/checks.ts";
import { refuseUnusable } from "../resources/unusable.ts";
import type { RouteProps } from "../route/props.ts";
import { ROUTE_PROPS } from "../route/rules.ts";
import { checkPipeline } from "./rules.ts";

/** The type makes the compiler check that no prop is left out. */
const PIPELINE_PROPS: Record<Exclude<keyof BucketCipherProps, keyof RouteProps>, unknown> = {
  routes: 0,
  unmatched: 0,
  receipts: 0,
  receiptBucket: 0,
  receiptEncryptionKey: 0,
  resultTopic: 0,
  inboxBucket: 0,
  inboxBucketProps: 0,
  inboxEncryptionKey: 0,
  trigger: 0,
  memorySize: 0,
  vpc: 0,
  vpcSubnets: 0,
  securityGroups: 0,
  maxConcurrency: 0,
  fanOutAbove: 0,
  fanOutConcurrency: 0,
  fanOutReservedConcurrency: 0,
  alarmTopic: 0,
  logRetention: 0,
  removalPolicy: 0,
  dashboard: 0,
};

/** Checks the props that all routes share. */
export function validate(scope: Construct, props: BucketCipherProps): void {
  checkNames(scope, props);
  checkPipeline(props, props.fanOutAbove?.toBytes());
  if (props.resultTopic?.fifo)
    throw new Error("resultTopic is a FIFO topic, which is not supported; use a standard one");
  refuseUnusable(scope, props);
}

/** JavaScript checks no names, and a stack that ignored `pgpSigner` would check no signature. */
function checkNames(scope: Construct, props: BucketCipherProps): void {
  const known = [...ROUTE_PROPS, ...Object.keys(PIPELINE_PROPS)];
  for (const [name, value] of Object.entries(props)) {
    if (known.includes(name) || value === undefined) continue;
    const meant = nearMiss(name, known);
    // An app may pass on props of its own, and have set the right one from them.
    if (meant && !(meant in props)) throw new Error(`unknown prop "${name}"; write ${meant}`);
    Annotations.of(scope).addWarningV2(
      "bucket-cipher:unknown-prop",
      `The prop "${name}" is unknown, and does nothing.`,
    );
  }
}
