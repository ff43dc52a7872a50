import type { Construct } from "constructs";
import { MiB } from "../../functions/contract/byte-count.ts";
import type { BucketCipherProps } from "../props.ts";
import { checkChoice, checkCombinations, checkRange } from "../resources/checks.ts";
import { refuseUnusable } from "../resources/unusable.ts";
import { checkOutputProps } from "../route/rules.ts";

/** Checks the props that all routes share. */
export function validate(scope: Construct, props: BucketCipherProps): void {
  checkRange("memorySize", props.memorySize, 512, 10_240);
  checkRange("maxConcurrency", props.maxConcurrency, 2, 1000);
  checkRange("fanOutConcurrency", props.fanOutConcurrency, 1, 10_000);
  // One invocation must be able to finish the largest object that it keeps.
  checkRange("fanOutAbove, in bytes,", props.fanOutAbove?.toBytes(), 5 * MiB, 10_240 * MiB);
  checkChoice("trigger", props.trigger, ["notification", "eventbridge", "none"]);
  checkChoice("unmatched", props.unmatched, ["fail", "ignore"]);
  checkOutputProps(props);
  checkCombinations(
    props,
    [
      ["vpcSubnets", "vpc"],
      ["securityGroups", "vpc"],
    ],
    [
      ["inboxBucket", "inboxBucketProps"],
      ["outputBucket", "outputBucketProps"],
    ],
  );
  if (props.receiptBucket && props.receipts === false) throw new Error("receiptBucket turns receipts on; remove one");
  refuseUnusable(scope, props);
}
