import { type Cipher, type Direction, type KeyLoader, keyId, type Label, PLAINTEXT, type Ranged } from "../cipher.ts";
import { BYTE_FOR_BYTE } from "../layout.ts";
import { xorInPlace } from "./kernel.ts";
import type { XorKeys } from "./keys.ts";

export interface XorOptions {
  /** Only this many bytes at the start of the object change. */
  readonly limit?: number;
  readonly keySecret?: string;
}

export function xorCipher(loadKeys: KeyLoader<XorKeys>, options: XorOptions = {}): Cipher {
  return {
    action: "encrypt",
    target: async (fresh) => xor("encrypt", (await loadKeys(fresh))[0], options),
    begin: async () => xor("encrypt", (await loadKeys())[0], options),
    resume: (ticket) => resumeXor("encrypt", ticket, loadKeys),
  };
}

export function xor(direction: Direction, key: Buffer, { limit, keySecret }: XorOptions = {}): Ranged {
  const label = { cipher: "xor", keyId: keyId(key), limit, keySecret };
  return {
    kind: "ranged",
    direction,
    label: direction === "encrypt" ? label : PLAINTEXT,
    opens: direction === "decrypt" ? "xor" : undefined,
    layout: BYTE_FOR_BYTE,
    ticket: () => JSON.stringify(label),
    async *apply(input, { offset }) {
      for await (const piece of input) {
        xorInPlace(limit === undefined ? piece : piece.subarray(0, Math.max(0, limit - offset)), key, offset);
        offset += piece.length;
        yield piece;
      }
    },
  };
}

export async function resumeXor(
  direction: Direction,
  ticket: string,
  loadKeys: KeyLoader<readonly Buffer[]>,
): Promise<Ranged | undefined> {
  const label = JSON.parse(ticket) as Label;
  if (label.cipher !== "xor") return undefined;
  const key = findKey(await loadKeys(), label.keyId) ?? findKey(await loadKeys(true), label.keyId);
  return key && xor(direction, key, label);
}

export function findKey(keys: readonly Buffer[], id: string): Buffer | undefined {
  return keys.find((key) => keyId(key) === id);
}
