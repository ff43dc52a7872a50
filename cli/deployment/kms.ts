/** KMS for `encrypt` and `decrypt`, which load this only when they are given `--kms-key`. */
import type { KmsKey, KmsUnwrap } from "../../functions/cipher/age/kms.ts";
import { kmsKey, kmsUnwrap } from "../../functions/runtime/kms.ts";
import { connectionFor } from "./connection.ts";

export function kmsKeyFor(arn: string, options: object): KmsKey {
  return kmsKey(arn, connectionFor(options));
}

export function kmsUnwrapFor(arn: string, options: object): KmsUnwrap {
  return kmsUnwrap(connectionFor(options), arn);
}
