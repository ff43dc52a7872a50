/** KMS for `encrypt` and `decrypt`, which load this only when they are given `--kms-key`. */
import type { KmsKey, KmsUnwrap } from "../../functions/cipher/age/kms.ts";
import { kmsKey, kmsUnwrap } from "../../functions/runtime/kms.ts";
import { connectionFor } from "./connection.ts";

export function kmsKeyFor(arn: string): KmsKey {
  return kmsKey(arn, connectionFor({}));
}

export function kmsUnwrapFor(arn: string): KmsUnwrap {
  return kmsUnwrap(connectionFor({}), arn);
}
