import { Stack, Token } from "aws-cdk-lib";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { Construct } from "constructs";
import { type Routing, wouldLoop } from "../functions/contract/routing.ts";
import type { BucketCipherProps } from "./props.ts";

const MiB = 2 ** 20;

export function validate(scope: Construct, props: BucketCipherProps, routing: Routing): void {
  checkRange("memorySize", props.memorySize, 512, 10_240);
  checkRange("maxConcurrency", props.maxConcurrency, 2, 1000);
  checkRange("fanOutConcurrency", props.fanOutConcurrency, 1, 10_000);
  checkRange("xorLimitBytes", props.xorLimitBytes, 1, Number.MAX_SAFE_INTEGER);
  // One invocation must be able to finish the largest object that it keeps.
  checkRange("fanOutAbove, in bytes,", props.fanOutAbove?.toBytes(), 5 * MiB, 10_240 * MiB);

  if (props.ageRecipients && (props.keySecret || props.xorLimitBytes !== undefined)) {
    throw new Error("keySecret and xorLimitBytes are for XOR; remove them, or remove ageRecipients");
  }
  const isResolved = !Token.isUnresolved(routing.prefix + routing.outputPrefix);
  if (isResolved && isSameBucket(scope, props.inboxBucket, props.outputBucket) && wouldLoop(routing)) {
    throw new Error(
      `inboxBucket and outputBucket are one bucket, and outputs under "${routing.outputPrefix}${routing.prefix}" ` +
        `would match prefix "${routing.prefix}", so the function would trigger itself in a loop; ` +
        'use two buckets, or prefixes such as { prefix: "plain/", outputPrefix: "encrypted/" }',
    );
  }
}

function checkRange(name: string, value: number | undefined, min: number, max: number): void {
  if (value === undefined || Token.isUnresolved(value)) return;
  if (!Number.isInteger(value) || value < min || value > max) {
    throw new Error(`${name} must be a whole number from ${min} to ${max}; got ${value}`);
  }
}

function isSameBucket(scope: Construct, a: IBucket | undefined, b: IBucket | undefined): boolean {
  const nameOf = (bucket: IBucket): string => JSON.stringify(Stack.of(scope).resolve(bucket.bucketName));
  return a !== undefined && b !== undefined && nameOf(a) === nameOf(b);
}
