/** Builds OpenPGP packets by hand, and encrypts any bytes as a message, with no help from the code under test. */
import { createCipheriv, createHash, hkdfSync } from "node:crypto";
import { deflateRawSync, deflateSync } from "node:zlib";
import * as openpgp from "openpgp";
import { bytes } from "./data.ts";
import { keyText } from "./pgp.ts";

const SESSION_KEY = bytes(32, "session key");

export const join = (...parts) => Buffer.concat(parts.flat().map((part) => Buffer.from(part)));

function uint(size, value) {
  const buffer = Buffer.alloc(8);
  buffer.writeBigUInt64BE(BigInt(value));
  return buffer.subarray(8 - size);
}

/** `powers` cuts the body into partial lengths of those powers of two, for as long as they fit. */
export function packet(tag, body, powers = []) {
  const parts = [Buffer.of(0xc0 | tag)];
  for (const power of powers) {
    if (2 ** power > body.length) continue;
    parts.push(Buffer.of(224 + power), body.subarray(0, 2 ** power));
    body = body.subarray(2 ** power);
  }
  const { length } = body;
  const last =
    length < 192
      ? uint(1, length)
      : length < 8384 && powers.length % 2
        ? uint(2, length - 192 + 0xc000)
        : join(Buffer.of(255), uint(4, length));
  return join(parts, last, body);
}

export const literal = (data, powers) => packet(11, join("b\0\0\0\0\0", data), powers);

export function compressed(packets, { algorithm = 2, padding = "", powers } = {}) {
  const deflate = [(data) => data, deflateRawSync, deflateSync][algorithm];
  return packet(8, join(Buffer.of(algorithm), deflate(join(packets), { level: 1 }), algorithm ? padding : ""), powers);
}

export function flipped(file, at) {
  const copy = Buffer.from(file);
  copy[at < 0 ? file.length + at : at] ^= 1;
  return copy;
}

/** A one-pass packet and a signature for some data. */
export async function signaturesOf(data, signingKeys, options = {}) {
  const message = await openpgp.createMessage({ binary: new Uint8Array(data) });
  const { packets } = await openpgp.sign({ message, signingKeys, format: "object", ...options });
  return [packet(4, Buffer.from(packets[0].write())), packet(2, Buffer.from(packets.at(-1).write()))];
}

function withMdc(inner) {
  const plain = join(bytes(16), bytes(16).subarray(14), inner, Buffer.of(0xd3, 0x14));
  const cfb = createCipheriv("aes-256-cfb", SESSION_KEY, Buffer.alloc(16));
  return [18, join(Buffer.of(1), cfb.update(join(plain, createHash("sha1").update(plain).digest())))];
}

/** In chunks of 64 or 1,024 bytes, so that even a short message has several. */
function inChunks(inner, mode, isGnuPg) {
  const [id, nonceSize] = mode === "ocb" ? [2, 15] : [3, 12];
  const sizeByte = inner.length < 2000 ? 0 : 4;
  const header = Buffer.of(isGnuPg ? 0xd4 : 0xd2, isGnuPg ? 1 : 2, 9, id, sizeByte);
  const seed = isGnuPg ? join(bytes(nonceSize - 8), Buffer.alloc(8)) : bytes(32);
  const derived = isGnuPg
    ? join(SESSION_KEY, seed)
    : Buffer.from(hkdfSync("sha256", SESSION_KEY, seed, header, 24 + nonceSize));
  const seal = (chunk, index, ...total) => {
    const nonce = join(derived.subarray(32, 24 + nonceSize), uint(8, index));
    const cipher = createCipheriv(`aes-256-${mode}`, derived.subarray(0, 32), nonce, { authTagLength: 16 });
    cipher.setAAD(join(header, isGnuPg ? uint(8, index) : "", total));
    return join(cipher.update(chunk), cipher.final(), cipher.getAuthTag());
  };
  const size = 64 << sizeByte;
  const count = Math.max(1, Math.ceil(inner.length / size));
  const chunks = Array.from({ length: count }, (_, i) => seal(inner.subarray(i * size, (i + 1) * size), i));
  return [
    header[0] & 0x3f,
    join(header.subarray(1), seed, chunks, seal(Buffer.alloc(0), count, uint(8, inner.length))),
  ];
}

export const FORMATS = {
  SEIPDv1: withMdc,
  "SEIPDv2, OCB": (inner) => inChunks(inner, "ocb"),
  "SEIPDv2, GCM": (inner) => inChunks(inner, "gcm"),
  "GnuPG's OCB": (inner) => inChunks(inner, "ocb", true),
};

/** Returns a function that makes a message to a test key out of any bytes. */
export async function sealerFor(name) {
  const encryptionKeys = await openpgp.readKey({ armoredKey: keyText(name) });
  const [v3, v6] = await Promise.all(
    [undefined, "ocb"].map((aeadAlgorithm) =>
      openpgp.encryptSessionKey({
        data: SESSION_KEY,
        algorithm: "aes256",
        aeadAlgorithm,
        encryptionKeys,
        format: "binary",
      }),
    ),
  );
  return (inner, { format = "SEIPDv1", powers } = {}) =>
    join(format.startsWith("SEIPDv2") ? v6 : v3, packet(...FORMATS[format](join(inner)), powers));
}
