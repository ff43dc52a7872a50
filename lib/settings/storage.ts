import { StorageClass } from "@aws-sdk/client-s3";
import type { Environment } from "../contract/environment.ts";
import { PermanentError } from "../contract/errors.ts";
import { oneOf } from "../contract/variables.ts";
import type { Storage } from "../transfer/destination.ts";

export function readStorage(env: Environment): Storage {
  const sse = env.OUTPUT_SSE?.trim();
  const isKms = sse?.startsWith("arn:");
  if (sse && !isKms && sse !== "AES256") throw new PermanentError("OUTPUT_SSE must be AES256, or a KMS key's ARN");
  return {
    StorageClass: oneOf(env, "OUTPUT_STORAGE_CLASS", Object.values(StorageClass)),
    ACL: oneOf(env, "OUTPUT_ACL", ["bucket-owner-full-control"]),
    ...(sse && (isKms ? { ServerSideEncryption: "aws:kms", SSEKMSKeyId: sse } : { ServerSideEncryption: "AES256" })),
  };
}
