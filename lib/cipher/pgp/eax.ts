/** EAX, which Node lacks, put together from its two parts: CTR mode and CMAC. */
import { createDecipheriv, timingSafeEqual } from "node:crypto";
import { cmac } from "@noble/ciphers/aes.js";
import { xorWithPad } from "../xor/kernel.ts";

/** The subset of Node's Decipher that AEAD chunks need. */
export interface Decipher {
  update(ciphertext: Buffer): Buffer;
  setAuthTag(tag: Buffer): unknown;
  /** Throws if the tag is wrong. */
  final(): Buffer;
}

export function createEaxDecipher(key: Uint8Array, nonce: Buffer, associatedData: Buffer): Decipher {
  const macOf = (role: number): ReturnType<typeof cmac.create> =>
    cmac.create(key).update(Buffer.alloc(16).fill(role, 15));
  const counter = Buffer.from(macOf(0).update(nonce).digest());
  const ctr = createDecipheriv(`aes-${8 * key.length}-ctr`, key, counter);
  const mac = macOf(2);
  let given: Buffer = Buffer.alloc(0);
  return {
    update(ciphertext) {
      mac.update(ciphertext);
      return ctr.update(ciphertext);
    },
    setAuthTag(tag) {
      given = tag;
    },
    final() {
      const expected = Buffer.from(mac.digest());
      xorWithPad(expected, counter);
      xorWithPad(expected, Buffer.from(macOf(1).update(associatedData).digest()));
      if (!timingSafeEqual(given, expected)) throw new Error("the tag is wrong");
      return ctr.final();
    },
  };
}
