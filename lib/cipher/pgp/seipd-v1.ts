/** Version 1 of the encrypted data packet (RFC 9580, section 5.13.1): CFB, with a SHA-1 of the plaintext at its end. */
import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import type { SessionKey } from "openpgp";
import type { Bytes } from "../cipher.ts";
import { concatenate, holdingBack } from "../streams.ts";
import type { Allowance } from "./allowance.ts";
import { AES_BLOCK_SIZE, decryptCfb, encryptAesCfb } from "./cfb.ts";
import { decryptLegacyCfb } from "./legacy-cfb.ts";
import { damaged } from "./refusals.ts";

const MDC_HEADER = Buffer.of(0xd3, 0x14);
const MDC_SIZE = 22;

const OLD_CIPHERS = {
  tripledes: { name: "3DES", blockSize: 8 },
  cast5: { name: "CAST5", blockSize: 8 },
  blowfish: { name: "Blowfish", blockSize: 8 },
  twofish: { name: "Twofish", blockSize: 16 },
} as const;

/** Decrypts the packet's body after its version byte. Nothing that it yields is checked until it ends. */
export async function* openSeipdV1(ciphertext: Bytes, sessionKey: SessionKey, allowance: Allowance): Bytes {
  const { algorithm, data: key } = sessionKey;
  const old = OLD_CIPHERS[algorithm as keyof typeof OLD_CIPHERS];
  if (old) allowance.spendOn(old.name);
  const blockSize = old?.blockSize ?? AES_BLOCK_SIZE;
  const decrypted =
    old && algorithm !== "tripledes"
      ? decryptLegacyCfb(sessionKey, blockSize, ciphertext)
      : decryptCfb(old ? "des-ede3" : `aes-${8 * key.length}`, blockSize, key, ciphertext);

  const hash = createHash("sha1");
  const { body, tail } = holdingBack(decrypted, MDC_SIZE);
  // The prefix repeats two bytes as a quick check of the key. To act on that would be to leak plaintext.
  let prefixLeft = blockSize + 2;
  for await (const piece of body) {
    hash.update(piece);
    const data = piece.subarray(prefixLeft);
    prefixLeft -= piece.length - data.length;
    yield data;
  }
  const expected = Buffer.concat([MDC_HEADER, hash.update(MDC_HEADER).digest()]);
  if (prefixLeft > 0 || !timingSafeEqual(tail(), expected)) throw damaged();
}

/** Makes the packet's body, under AES. */
export function sealSeipdV1(packets: Bytes, key: Uint8Array): Bytes {
  async function* withMdc(): Bytes {
    const hash = createHash("sha1");
    const prefix = randomBytes(AES_BLOCK_SIZE);
    for await (const piece of concatenate(Buffer.concat([prefix, prefix.subarray(-2)]), packets)) {
      hash.update(piece);
      yield piece;
    }
    yield Buffer.concat([MDC_HEADER, hash.update(MDC_HEADER).digest()]);
  }
  return concatenate(Buffer.of(1), encryptAesCfb(key, withMdc()));
}
