import { createHash, type Hash } from "node:crypto";
import { type Bytes, CipherError, type Conversion, TooLargeError } from "../cipher/cipher.ts";
import { convertWhole, discard } from "../cipher/streams.ts";
import { FIELD } from "../provenance/provenance.ts";
import type { Findings, Transfer } from "./destination.ts";
import type { StoredObject } from "./head.ts";
import { readRange } from "./read.ts";

/** Converts a whole source, and notes on the way what a receipt says of an OpenPGP file. */
export class Witness {
  readonly #transfer: Transfer;
  readonly #source: StoredObject;
  readonly #conversion: Conversion;
  readonly #maxSize: number;
  #hash?: Hash;
  #signer?: string;

  constructor(transfer: Transfer, source: StoredObject, conversion: Conversion, maxSize: number) {
    this.#transfer = transfer;
    this.#source = source;
    this.#conversion = conversion;
    this.#maxSize = maxSize;
  }

  convert(signal: AbortSignal): Bytes {
    const { label, opens } = this.#conversion;
    const side = !this.#transfer.ledger ? undefined : label.cipher === "pgp" ? "output" : opens === "pgp" && "input";
    const input = this.#read(this.#source, signal);
    // A signer who was checked is told last, and so goes before our own.
    const run = { maxSize: this.#maxSize, onSigner: (signer: string) => (this.#signer = signer) };
    const output = convertWhole(this.#conversion, side === "input" ? this.#hashing(input) : input, run);
    return side === "output" ? this.#hashing(output) : output;
  }

  findings(): Findings {
    return { signer: this.#signer, sha256: this.#hash?.digest("hex") };
  }

  /** Finds again what the writer of an output knew, and did not live to record. It writes nothing. */
  async reread(output: StoredObject): Promise<Findings> {
    const signal = this.#transfer.deadline.work;
    try {
      if (output.metadata[FIELD.sourceCipher] === "pgp") await discard(this.convert(signal));
    } catch (error) {
      // The keys have changed since, which takes nothing away from the output.
      if (!(error instanceof CipherError) || error instanceof TooLargeError) throw error;
      return {};
    }
    if (output.metadata[FIELD.cipher] === "pgp") {
      this.#hash = undefined;
      if (!output.archive) await discard(this.#hashing(this.#read(output, signal)));
    }
    return this.findings();
  }

  #read(object: StoredObject, signal: AbortSignal): Bytes {
    return readRange(this.#transfer.s3, object, { start: 0, end: object.size }, signal);
  }

  async *#hashing(bytes: Bytes): Bytes {
    const hash = createHash("sha256");
    for await (const piece of bytes) {
      hash.update(piece);
      yield piece;
    }
    this.#hash = hash;
  }
}
