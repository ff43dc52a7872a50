/** What can still be found out about an output that was written before version 0.4. */
import type { S3Client } from "@aws-sdk/client-s3";
import { CipherError, type Label } from "../cipher/cipher.ts";
import { describeMessage } from "../cipher/pgp/label.ts";
import { MiB } from "../contract/byte-count.ts";
import { inboxKeysOf, type Routing, withoutSuffix } from "../contract/routing.ts";
import { readRange } from "../transfer/read.ts";
import { type Output, uploadNameOf } from "./provenance.ts";

/**
 * An output's label, with the subkeys and armor that its first packets show. It names no signer that it does not
 * record.
 */
export async function fullLabelOf(s3: S3Client, output: Output, signal: AbortSignal): Promise<Label> {
  const { label } = output.provenance;
  if (label.cipher !== "pgp" || label.pgp || output.archive) return label;
  try {
    const start = readRange(s3, output, { start: 0, end: Math.min(output.size, MiB) }, signal);
    return { ...label, pgp: await describeMessage(start) };
  } catch (error) {
    if (!(error instanceof CipherError)) throw error;
    return label;
  }
}

/** The name that an output's upload had, if this route wrote it. */
export function likelyUploadName(route: Routing, output: Output): string | undefined {
  const [key] = inboxKeysOf(route, output.key);
  const { suffix } = output.provenance.upload;
  return (
    uploadNameOf(output) ?? (key && suffix && route.stripSuffix ? withoutSuffix(route, key) + decodeURI(suffix) : key)
  );
}
