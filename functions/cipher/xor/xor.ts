import { type Bytes, type Cipher, keyId, type Layout, type Opener, type Position, type Sealer } from "../cipher.ts";
import { xorInPlace } from "./kernel.ts";
import type { XorKeys } from "./keys.ts";

const LAYOUT: Layout = { headerSize: 0, chunkSize: 1, tagSize: 0 };

export interface XorOptions {
  /** Only this many bytes at the start of the object change. */
  readonly limit?: number;
  readonly keySecret?: string;
}

/** `loadKeys` may answer from a cache, unless it is asked for fresh keys. */
export function xorCipher(loadKeys: (fresh: boolean) => Promise<XorKeys>, options: XorOptions = {}): Cipher {
  return {
    begin: async () => xor((await loadKeys(false))[0], options),
    async resume(ticket) {
      const label = JSON.parse(ticket) as Sealer["label"];
      if (label.cipher !== "xor") return undefined;
      const key = findKey(await loadKeys(false), label.keyId) ?? findKey(await loadKeys(true), label.keyId);
      return key && xor(key, label);
    },
  };
}

export function findKey(keys: readonly Buffer[], id: string): Buffer | undefined {
  return keys.find((key) => keyId(key) === id);
}

export function xor(key: Buffer, { limit, keySecret }: XorOptions = {}): Sealer & Opener {
  const label = { cipher: "xor", keyId: keyId(key), limit, keySecret };
  async function* apply(source: Bytes, { offset }: Position): Bytes {
    for await (const piece of source) {
      xorInPlace(limit === undefined ? piece : piece.subarray(0, Math.max(0, limit - offset)), key, offset);
      offset += piece.length;
      yield piece;
    }
  }
  return { layout: LAYOUT, label, ticket: () => JSON.stringify(label), seal: apply, open: apply };
}
