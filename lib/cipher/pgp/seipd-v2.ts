/**
 * Version 2 of the encrypted data packet (RFC 9580, section 5.13.2): AEAD chunks, and a final tag over their count.
 * GnuPG's OCB packet differs only in how it derives each chunk's nonce and associated data.
 */
import { type CipherOCBTypes, createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";
import { ByteReader } from "../byte-reader.ts";
import { type Bytes, CipherError } from "../cipher.ts";
import { holdingBack, release } from "../streams.ts";
import type { Allowance } from "./allowance.ts";
import { createEaxDecipher, type Decipher } from "./eax.ts";
import { TAG } from "./packets.ts";
import { damaged, unreadableCipher } from "./refusals.ts";

const TAG_SIZE = 16;
const SALT_SIZE = 32;

/** Chunks of 256 KiB. */
const OUR_CHUNK_SIZE_BYTE = 12;

/** Key sizes, by the cipher's id. */
const AES: Readonly<Record<number, number>> = { 7: 16, 8: 24, 9: 32 };

const MODES = [
  { id: 1, name: "eax", nonceSize: 16 },
  { id: 2, name: "ocb", nonceSize: 15 },
  { id: 3, name: "gcm", nonceSize: 12 },
  // As OpenPGP.js numbered it before the standard did.
  { id: 100, name: "gcm", nonceSize: 12 },
] as const;

type Mode = (typeof MODES)[number];

interface Scheme {
  readonly mode: Mode;
  readonly key: Uint8Array;
  readonly chunkSize: number;
  /** Given `total`, the count of plain bytes, they are the final tag's. */
  inputsOf(index: number, total?: number): [nonce: Buffer, associatedData: Buffer];
}

/** Decrypts the packet's body after its version byte. */
export async function* openChunks(tag: number, body: ByteReader, sessionKey: Uint8Array, allowance: Allowance): Bytes {
  const fields = await body.exactly(3);
  const [cipher = 0, modeId] = fields;
  const mode = MODES.find(({ id }) => id === modeId);
  if (!AES[cipher]) throw unreadableCipher(cipher);
  if (!mode) throw new CipherError("the message uses an unknown AEAD mode, or is damaged; the sender should use OCB");
  if (AES[cipher] !== sessionKey.length) throw damaged();
  if (mode.name === "eax") allowance.spendOn("EAX");
  const scheme = schemeOf(
    tag,
    fields,
    mode,
    sessionKey,
    await body.exactly(tag === TAG.ocbData ? mode.nonceSize : SALT_SIZE),
  );

  allowance.spendOnChunks(scheme.chunkSize);

  // A chunk can be larger than our memory, so it is streamed like the rest.
  const { body: chunks, tail } = holdingBack(body.rest(), 2 * TAG_SIZE);
  const reader = new ByteReader(chunks, damaged);
  let [index, total] = [0, 0];
  for (let isLast = false; !isLast; ) {
    const decipher = decipherFor(scheme, index++);
    for (let left = scheme.chunkSize; left > 0 && (await reader.peek()) !== undefined; ) {
      const share = reader.borrow(left);
      left -= share.length;
      total += share.length;
      yield decipher.update(share);
    }
    isLast = (await reader.peek()) === undefined;
    yield finish(decipher, isLast ? tail().subarray(0, TAG_SIZE) : await reader.exactly(TAG_SIZE));
  }
  finish(decipherFor(scheme, index, total), tail().subarray(TAG_SIZE));
}

/** Makes the packet's body, under AES with OCB, which every reader of this version must have. */
export async function* sealSeipdV2(packets: Bytes, sessionKey: Uint8Array): Bytes {
  const [, mode] = MODES;
  const cipherId = Number(Object.keys(AES).find((id) => AES[Number(id)] === sessionKey.length));
  const [fields, salt] = [Buffer.of(cipherId, mode.id, OUR_CHUNK_SIZE_BYTE), randomBytes(SALT_SIZE)];
  const { key, chunkSize, inputsOf } = schemeOf(TAG.protectedData, fields, mode, sessionKey, salt);
  const seal = (chunk: Buffer, [nonce, associatedData]: [Buffer, Buffer]): Buffer[] => {
    const cipher = createCipheriv(algorithmOf(mode, key), key, nonce, { authTagLength: TAG_SIZE }).setAAD(
      associatedData,
    );
    return [cipher.update(chunk), cipher.final(), cipher.getAuthTag()];
  };
  const reader = new ByteReader(packets, damaged);
  let [index, total] = [0, 0];
  try {
    yield Buffer.concat([Buffer.of(2), fields, salt]);
    while ((await reader.peek()) !== undefined) {
      const chunk = await reader.upTo(chunkSize);
      total += chunk.length;
      yield* seal(chunk, inputsOf(index++));
      release(chunk);
    }
    yield* seal(Buffer.alloc(0), inputsOf(index, total));
  } finally {
    await reader.close();
  }
}

/** `seed` is the salt, or GnuPG's first nonce. */
function schemeOf(tag: number, fields: Buffer, mode: Mode, sessionKey: Uint8Array, seed: Buffer): Scheme {
  const isGnuPg = tag === TAG.ocbData;
  const header = Buffer.concat([Buffer.of(0xc0 | tag, isGnuPg ? 1 : 2), fields]);
  const derived = Buffer.from(hkdfSync("sha256", sessionKey, seed, header, sessionKey.length + mode.nonceSize - 8));
  const firstNonce = isGnuPg ? seed : Buffer.concat([derived.subarray(sessionKey.length), Buffer.alloc(8)]);
  return {
    mode,
    key: isGnuPg ? sessionKey : derived.subarray(0, sessionKey.length),
    chunkSize: 2 ** (fields.readUInt8(2) + 6),
    inputsOf(index, total) {
      const nonce = Buffer.from(firstNonce);
      nonce.writeBigUInt64BE(nonce.readBigUInt64BE(nonce.length - 8) ^ BigInt(index), nonce.length - 8);
      const counts = [...(isGnuPg ? [index] : []), ...(total === undefined ? [] : [total])];
      return [nonce, Buffer.concat([header, ...counts.map(uint64)])];
    },
  };
}

function decipherFor({ mode, key, inputsOf }: Scheme, index: number, total?: number): Decipher {
  const [nonce, associatedData] = inputsOf(index, total);
  if (mode.name === "eax") return createEaxDecipher(key, nonce, associatedData);
  return createDecipheriv(algorithmOf(mode, key), key, nonce, { authTagLength: TAG_SIZE }).setAAD(associatedData);
}

function finish(decipher: Decipher, tag: Buffer): Buffer {
  try {
    decipher.setAuthTag(tag);
    return decipher.final();
  } catch {
    throw damaged();
  }
}

function algorithmOf({ name }: Mode, key: Uint8Array): CipherOCBTypes {
  return `aes-${8 * key.length}-${name}` as CipherOCBTypes;
}

function uint64(value: number): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64BE(BigInt(value));
  return bytes;
}
