import { PermanentError } from "./errors.ts";

export function regionOfKmsKey(arn: string): string {
  const region = /^arn:[a-z-]+:kms:([a-z\d-]+):\d{12}:key\/[\w-]+$/.exec(arn)?.[1];
  if (!region) throw new PermanentError("not a KMS key's ARN, which looks like arn:aws:kms:REGION:ACCOUNT:key/ID");
  return region;
}
