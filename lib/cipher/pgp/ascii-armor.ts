/** Writes a message as text (RFC 9580, section 6). */
import { ByteReader } from "../byte-reader.ts";
import type { Bytes } from "../cipher.ts";
import { release } from "../streams.ts";
import { damaged } from "./refusals.ts";

const LINE_DIGITS = 64;
const BLOCK_SIZE = 1024 * 48;

/**
 * The CRC-24 of each byte, in the top of 32 bits, followed by 0 to 3 zero bytes. So four bytes can be taken at once.
 */
const CRC_TABLE = Int32Array.from({ length: 1024 }, (_, index) => {
  let crc = index << 24;
  for (let bits = 8 + 8 * (index >> 8); bits > 0; bits--) crc = crc < 0 ? (crc << 1) ^ 0x864cfb00 : crc << 1;
  return crc;
});

export async function* writeArmor(message: Bytes, { withChecksum }: { withChecksum: boolean }): Bytes {
  const reader = new ByteReader(message, damaged);
  let crc = 0xb704ce00 | 0;
  try {
    await reader.peek();
    yield Buffer.from("-----BEGIN PGP MESSAGE-----\n\n");
    while ((await reader.peek()) !== undefined) {
      const block = await reader.upTo(BLOCK_SIZE);
      crc = addToCrc(crc, block);
      yield inLines(block.toString("base64"));
      release(block);
    }
  } finally {
    await reader.close();
  }
  const checksum = withChecksum ? `=${Buffer.of(crc >>> 24, crc >>> 16, crc >>> 8).toString("base64")}\n` : "";
  yield Buffer.from(`${checksum}-----END PGP MESSAGE-----\n`);
}

/** Writes the digits at the start, and then moves each line to its place, from the last one back. */
function inLines(digits: string): Buffer {
  const count = Math.ceil(digits.length / LINE_DIGITS);
  const text = Buffer.allocUnsafeSlow(digits.length + count);
  text.write(digits, "latin1");
  for (let line = count - 1; line >= 0; line--) {
    const end = Math.min((line + 1) * LINE_DIGITS, digits.length);
    text.copyWithin(line * (LINE_DIGITS + 1), line * LINE_DIGITS, end);
    text[end + line] = 0x0a;
  }
  return text;
}

function addToCrc(crc: number, bytes: Buffer): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const entry = (zeros: number, byte: number): number => CRC_TABLE[256 * zeros + (byte & 0xff)] as number;
  let at = 0;
  for (const end = bytes.length - 3; at < end; at += 4) {
    const word = crc ^ view.getInt32(at);
    crc = entry(3, word >> 24) ^ entry(2, word >> 16) ^ entry(1, word >> 8) ^ entry(0, word);
  }
  for (; at < bytes.length; at++) crc = (crc << 8) ^ entry(0, (crc >> 24) ^ view.getUint8(at));
  return crc;
}
