/** KMS for `encrypt` and `decrypt`, which load this only when they are given `--kms-key`. */

import type { Connection } from "../lib/aws/clients.ts";
import { kmsKey, kmsUnwrap } from "../lib/aws/kms.ts";
import type { KmsKey, KmsUnwrap } from "../lib/cipher/age/kms.ts";
import { connectionFor } from "./connection.ts";

export async function kmsKeyFor(arn: string, connection?: Connection): Promise<KmsKey> {
  return kmsKey(arn, connection ?? (await connectionFor({})));
}

export async function kmsUnwrapFor(arn: string): Promise<KmsUnwrap> {
  return kmsUnwrap(await connectionFor({}), arn);
}
