/** `verify`'s check of an output's bytes, against its upload and its receipt. */

import { DamagedError, isConfidential, MissingKeyError } from "../../lib/cipher/cipher.ts";
import { decryptStream, type Keyring } from "../../lib/cipher/decryption.ts";
import { pgpLabel } from "../../lib/cipher/pgp/label.ts";
import { describeError } from "../../lib/contract/aws-errors.ts";
import type { Receipt } from "../../lib/contract/receipt.ts";
import { type Output, readLabel, resultOf } from "../../lib/provenance/provenance.ts";
import type { StoredObject } from "../../lib/transfer/head.ts";
import type { Meter } from "../caller.ts";
import type { OutputReader } from "../reader/output-reader.ts";
import { LostKeyError } from "../reader/xor-secrets.ts";
import { digestOf } from "../readers.ts";
import type { DeployedRoute } from "../stack/routes.ts";

interface ContentCheck {
  readonly reader: OutputReader;
  readonly meter: Meter;
  readonly route?: DeployedRoute;
  readonly output: Output;
  /** The upload, if it is this output's own and can be read. */
  readonly upload?: StoredObject;
  readonly receipt?: Receipt;
}

export type Contents =
  | { readonly state: "ok" | "checksum only" | "unchecked" | "archived" }
  | { readonly state: "damaged"; readonly cause: string }
  | { readonly state: "unreadable"; readonly cause: string };

/** Throws if the bytes could not be read, which does not show that they are damaged. */
export async function checkContents(check: ContentCheck): Promise<Contents> {
  try {
    return await checkWithAnyKey(check);
  } catch (error) {
    if (!(error instanceof DamagedError)) throw error;
    return { state: "damaged", cause: error.message };
  }
}

async function checkWithAnyKey(check: ContentCheck): Promise<Contents> {
  const receipt = ifOfThisWrite(check.receipt, check.output);
  if (receipt && receipt.output?.size !== check.output.size) throw differsFromReceipt("size");
  try {
    return await checkPlaintext(check);
  } catch (error) {
    if (!(error instanceof MissingKeyError) || error instanceof LostKeyError) throw error;
    return checkCiphertext({ ...check, receipt });
  }
}

export function differsFromReceipt(what: string): DamagedError {
  return new DamagedError(`its ${what} is not the one in its receipt`);
}

async function checkPlaintext(check: ContentCheck): Promise<Contents> {
  const { reader, meter, output, upload } = check;
  const { xorKeys, identities, pgpKeys } = reader.keyring;
  const wasDecrypted = resultOf(output.provenance) !== "encrypted";
  if (wasDecrypted && upload && xorKeys.length + identities.length + pgpKeys.length === 0) {
    throw new MissingKeyError("no key given");
  }
  const actual = await digestOf(meter(await reader.plaintext(output)));
  if (!upload) {
    const wasChecked = isConfidential(output.provenance.label) || output.crc32 !== undefined;
    return { state: wasChecked ? "ok" : "unchecked" };
  }

  const isUnlabelledXor = output.provenance.upload.cipher === "xor" && !readLabel(upload.metadata);
  if (isUnlabelledXor && xorKeys.length === 0) throw new MissingKeyError("no XOR key given");
  for await (const digest of digestsOfUpload(check, upload)) if (digest === actual) return { state: "ok" };
  if (!isUnlabelledXor) throw new DamagedError("the output and the source hold different plaintexts");
  const cause =
    "it does not match its upload under the XOR keys given and the current limit, which may not be those that it had";
  return { state: "unreadable", cause };
}

/**
 * An output does not record which line ends, or which XOR key and limit, its upload was opened with. So each is tried.
 */
async function* digestsOfUpload({ reader, output, route }: ContentCheck, upload: StoredObject): AsyncIterable<string> {
  const { keyring } = reader;
  const { cipher } = output.provenance.upload;
  if (resultOf(output.provenance) === "encrypted") return yield await digestOf(reader.read(upload));
  const limit = route?.xorLimitBytes;
  const label = readLabel(upload.metadata);
  let ways: Partial<Keyring>[] = [{}];
  if (cipher === "pgp") ways = [{ lineEnds: "keep" }, { lineEnds: "lf" }];
  if (cipher === "xor" && !label) ways = keyring.xorKeys.map((key) => ({ xorKeys: [key], limit }));
  for (const way of ways) {
    yield await digestOf(decryptStream(reader.read(upload), { ...keyring, ...way }, label)).catch((error) => {
      // An upload that cannot be decrypted does not show that the output is damaged.
      throw error instanceof DamagedError ? new Error(`its upload cannot be opened: ${describeError(error)}`) : error;
    });
  }
}

/** Checks all that can be checked without the key. */
async function checkCiphertext({ reader, meter, output, receipt }: ContentCheck): Promise<Contents> {
  const recorded = output.provenance.label.cipher === "pgp" ? receipt?.sha256 : undefined;
  if (!output.crc32 && !recorded) return { state: "unchecked" };
  const actual = await digestOf(meter(reader.stored(output)));
  if (recorded !== undefined && actual !== recorded) throw differsFromReceipt("SHA-256");
  return { state: "checksum only" };
}

/** Version 0.3's `rekey` left an output with the receipt of the file that it replaced. */
function ifOfThisWrite(receipt: Receipt | undefined, { provenance: { origin, label } }: Output): Receipt | undefined {
  return origin || pgpLabel(receipt?.recipients ?? []).keyId === label.keyId ? receipt : undefined;
}
