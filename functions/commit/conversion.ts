import { type Bytes, CipherError, type Conversion } from "../../lib/cipher/cipher.ts";
import { discard } from "../../lib/cipher/streams.ts";
import { formatBytes } from "../../lib/contract/byte-count.ts";
import { PermanentError } from "../../lib/contract/errors.ts";
import { urlOf, withoutSuffix } from "../../lib/contract/routing.ts";
import { readLabel } from "../../lib/provenance/provenance.ts";
import type { Upload } from "../../lib/provenance/upload-id.ts";
import type { Findings } from "../../lib/receipts/findings.ts";
import { convert } from "../../lib/receipts/findings.ts";
import { outputSizeOf } from "../../lib/transfer/plan.ts";
import { peekAt, readWhole } from "../../lib/transfer/read.ts";
import type { Delivery } from "./delivery.ts";

/** The memory that the uploads of a batch share. A large serial conversion takes it all. */
export const MEMORY_BUDGET_MIB = 96;

export async function beginConversion(delivery: Delivery, upload: Upload): Promise<Conversion> {
  const { s3, to, route, cipher, serialLimitBytes, deadline } = delivery;
  const plainName = cipher.action === "encrypt" ? upload.key : withoutSuffix(route, upload.key);
  const conversion = await cipher.begin({
    name: urlOf(to),
    fileName: plainName.slice(plainName.lastIndexOf("/") + 1),
    size: upload.size,
    peek: peekAt(s3, upload, deadline.work),
    label: cipher.action === "encrypt" ? undefined : readLabel(upload.metadata),
  });
  if (conversion.kind === "serial" && upload.size > serialLimitBytes) {
    throw new PermanentError(
      `this format cannot be split among workers, and the file is over the limit of ${formatBytes(serialLimitBytes)}; split it`,
    );
  }
  return conversion;
}

/**
 * Converts an upload again to learn what its receipt needs, unless the current keys no longer open it. It writes
 * nothing.
 */
export async function convertAgain(delivery: Delivery, upload: Upload): Promise<Findings & { size?: number }> {
  const { s3, deadline, serialLimitBytes, withMemory } = delivery;
  try {
    const conversion = await beginConversion(delivery, upload);
    if (conversion.kind === "ranged") return { size: outputSizeOf(conversion, upload.size) };
    const findings: Findings = {};
    const read = (): Bytes => convert(conversion, readWhole(s3, upload, deadline.work), serialLimitBytes, findings);
    const size = await withMemory(MEMORY_BUDGET_MIB, () => discard(read()));
    return { ...findings, size };
  } catch (error) {
    if (!(error instanceof CipherError)) throw error;
    return {};
  }
}
