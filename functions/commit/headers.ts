import { randomBytes } from "node:crypto";
import type { Conversion } from "../cipher/cipher.ts";
import { hasSiblings, suffixIn } from "../contract/routing.ts";
import { outputMetadata, receiptIdOf } from "../provenance/provenance.ts";
import type { Storage, Transfer } from "../transfer/destination.ts";
import type { Metadata } from "../transfer/head.ts";
import type { Work } from "./run.ts";

export interface Headers extends Storage {
  readonly ContentType: string;
  readonly Metadata: Metadata;
}

/** All that is sent with an output, besides its bytes. */
export function outputHeaders(
  transfer: Transfer,
  { source, sourceId, output, need }: Work,
  { label, opens }: Conversion,
): Headers {
  const { writerId, storage, contentType, routing, action, ledger, warn } = transfer;
  // An upload that is written again keeps its receipt, unless that holds the hash of a file that is now another.
  const keepsReceipt = output && need === "rewrite" && label.cipher !== "pgp";
  const origin = {
    sourceId,
    writerId,
    sourceCipher: ledger || action === "re-encrypt" ? opens : undefined,
    sourceSuffix: hasSiblings(routing) ? encodeURI(suffixIn(routing, source.key) ?? "") : undefined,
    receipt: ledger && (keepsReceipt ? receiptIdOf(output) : randomBytes(12).toString("hex")),
  };
  return { ...storage, ContentType: contentType, Metadata: outputMetadata(label, source, origin, warn) };
}
