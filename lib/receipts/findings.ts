/** Notes, while a file is converted, what a receipt says of an OpenPGP file. */

import { createHash } from "node:crypto";
import type { Bytes, Conversion } from "../cipher/cipher.ts";
import { convertWhole } from "../cipher/streams.ts";

/** What is learned only by reading a file to its end. */
export interface Findings {
  /** The listed key that signed the upload, or else the key that we signed the output with. */
  signer?: string;
  sha256?: string;
}

/** `findings` is filled in by the time that the stream ends. */
export function convert(conversion: Conversion, input: Bytes, maxSize: number, findings?: Findings): Bytes {
  if (!findings) return convertWhole(conversion, input, { maxSize });
  const run = { maxSize, onSigner: (signer: string) => void Object.assign(findings, { signer }) };
  if (conversion.label.cipher === "pgp") return hashing(convertWhole(conversion, input, run), findings);
  return convertWhole(conversion, conversion.opens === "pgp" ? hashing(input, findings) : input, run);
}

export async function* hashing(bytes: Bytes, findings: Findings): Bytes {
  const hash = createHash("sha256");
  for await (const piece of bytes) {
    hash.update(piece);
    yield piece;
  }
  findings.sha256 = hash.digest("hex");
}
