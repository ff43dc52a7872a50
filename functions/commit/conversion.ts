/** Runs an upload through its route's cipher, and notes on the way what a receipt says of an OpenPGP file. */
import { createHash } from "node:crypto";
import type { Bytes, Conversion } from "../cipher/cipher.ts";
import { convertWhole, discard } from "../cipher/streams.ts";
import { formatBytes } from "../contract/byte-count.ts";
import { LastingError } from "../contract/errors.ts";
import { urlOf, withoutSuffix } from "../contract/routing.ts";
import { readLabel } from "../provenance/provenance.ts";
import type { Upload } from "../provenance/upload-id.ts";
import { peekAt, readWhole } from "../transfer/read.ts";
import type { Delivery } from "./delivery.ts";

/** The uploads of a batch share this much. A large serial conversion takes it all. */
export const MEMORY_BUDGET_MIB = 96;

/** What is learnt only by reading a file to its end. */
export interface Findings {
  /** The listed key that signed the upload. */
  signer?: string;
  sha256?: string;
}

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
    throw new LastingError(
      `this format cannot be split among workers, and the file is over the limit of ${formatBytes(serialLimitBytes)}; split it`,
    );
  }
  return conversion;
}

/** `findings` is filled in by the time that the stream ends. */
export function convert(conversion: Conversion, input: Bytes, maxSize: number, findings?: Findings): Bytes {
  if (!findings) return convertWhole(conversion, input, { maxSize });
  const run = { maxSize, onSigner: (signer: string) => void Object.assign(findings, { signer }) };
  if (conversion.label.cipher === "pgp") return hashing(convertWhole(conversion, input, run), findings);
  return convertWhole(conversion, conversion.opens === "pgp" ? hashing(input, findings) : input, run);
}

/** Converts an upload that already has an output, to find again what its writer knew. It writes nothing. */
export function convertAgain(
  delivery: Delivery,
  upload: Upload,
  conversion: Conversion,
): Promise<Findings & { size: number }> {
  const { s3, deadline, serialLimitBytes } = delivery;
  return delivery.withMemory(MEMORY_BUDGET_MIB, async () => {
    const found: Findings & { size: number } = { size: 0 };
    await discard(convert(conversion, readWhole(s3, upload, deadline.work), serialLimitBytes, found), (size) => {
      found.size += size;
    });
    return found;
  });
}

export async function* hashing(bytes: Bytes, findings: Findings): Bytes {
  const hash = createHash("sha256");
  for await (const piece of bytes) {
    hash.update(piece);
    yield piece;
  }
  findings.sha256 = hash.digest("hex");
}
