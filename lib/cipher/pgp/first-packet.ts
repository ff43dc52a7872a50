/** Recognizes binary OpenPGP by its first packet. Each pattern is strict enough that XOR's noise all but never fits. */
import { constants, inflateRawSync, inflateSync } from "node:zlib";
import { isIgnorable, TAG, tagOf } from "./packets.ts";

const PUBLIC_KEY_ALGORITHM = "(0[1-3]|1[0-369a-c])";
const HASH = "0[1-389a-e]";
const CIPHER = "0[1-47-9a-d]";
const DATE = "(0{8}|[2-7].{7})";
const RSA_SIZE = "(0[2-9a-f]|1.|[23]f|[24]0)";

const KEY = `^(0[23]${DATE}....01${RSA_SIZE}|04${DATE}((0[1-3]|1[01])${RSA_SIZE}[0f][0f89a-e]|1[236]0[5-9a]2[ab]|1[bc])|0[56]${DATE}${PUBLIC_KEY_ALGORITHM}0000)`;

/** How each kind of packet's body starts, in hex, and the most bytes that it can have. */
const BODIES: Readonly<Record<number, readonly [pattern: string, maxSize: number]>> = {
  [TAG.marker]: ["^504750", 3],
  [TAG.publicKeySessionKey]: [`^(0[23].{16}((01|02|10)${RSA_SIZE}|120[1-4]..(40|04))|06(2106|1504))`, 4200],
  [TAG.passphraseSessionKey]: [`^(04${CIPHER}(0[013]${HASH}|04)|05${CIPHER}0[12]0[013]|06..${CIPHER}0[1-3])`, 120],
  [TAG.onePassSignature]: [`^0[36]0[01]${HASH}${PUBLIC_KEY_ALGORITHM}`, 70],
  [TAG.signature]: [`^(0[23]050[01]|0[456](0[01]|20)${PUBLIC_KEY_ALGORITHM}${HASH})`, 65_535],
  [TAG.privateKey]: [KEY, 16_384],
  [TAG.publicKey]: [KEY, 4200],
};

/** Session keys for X25519, X448 and hidden version 6 keys have too few fixed bytes, so their length counts too. */
const SHORT_SESSION_KEY = /^c1((3b|43|4b|53|63|6b)03.{16}1[9a]|..(..)?0600(01|12|19|1a))/;

export function startsLikeOpenPgp(start: Buffer): boolean {
  if (SHORT_SESSION_KEY.test(start.toString("hex", 0, 16))) return true;
  const packet = firstPacket(start);
  if (!packet) return false;
  const { tag, size, body } = packet;
  if (tag === TAG.compressedData) return isCompressed(body);
  if (tag === TAG.literalData) return isLiteral(body, size);
  if (tag === TAG.publicKeySessionKey && isFollowedByMore(body, size)) return true;
  // A reader skips these, whatever they hold, so the packets after them decide.
  const isSkipped = isIgnorable(tag) || tag === TAG.publicKeySessionKey || tag === TAG.passphraseSessionKey;
  if (isSkipped && size < body.length && startsLikeOpenPgp(body.subarray(size))) return true;
  const [pattern, maxSize = 0] = BODIES[tag] ?? [];
  return pattern !== undefined && size <= maxSize && new RegExp(pattern).test(body.toString("hex", 0, 24));
}

/** A size of Infinity means that the packet does not give its whole size. */
function firstPacket(start: Buffer): { tag: number; size: number; body: Buffer } | undefined {
  const [first = 0, second = 0, third = 0] = start;
  if (first < 0x80 || start.length < 6) return undefined;
  const after = (offset: number, size: number) => ({ tag: tagOf(first), size, body: start.subarray(offset) });
  const legacyBytes = 2 ** (first & 3);
  if (first < 0xc0) {
    return legacyBytes > 4 ? after(1, Infinity) : after(1 + legacyBytes, start.readUIntBE(1, legacyBytes));
  }
  if (second < 192) return after(2, second);
  if (second < 224) return after(3, ((second - 192) << 8) + third + 192);
  return second < 255 ? after(2, Infinity) : after(6, start.readUInt32BE(2));
}

/** A session key for a kind of key that we do not know shows by the packet after it. */
function isFollowedByMore(body: Buffer, size: number): boolean {
  const next = firstPacket(body.subarray(size));
  const versions = next?.tag === TAG.protectedData ? [1, 2] : next?.tag === TAG.publicKeySessionKey ? [3, 6] : [];
  return [3, 6].includes(body[0] ?? 0) && versions.includes(next?.body[0] ?? 0);
}

function isCompressed(body: Buffer): boolean {
  const [algorithm, data] = [body[0], body.subarray(1, 512)];
  if (algorithm === 3) return /^BZh[1-9]1AY&SY/.test(data.toString("latin1"));
  try {
    const inflate = algorithm === 1 ? inflateRawSync : algorithm === 2 ? inflateSync : undefined;
    const inner = inflate ? inflate(data, { finishFlush: constants.Z_SYNC_FLUSH }) : algorithm === 0 && data;
    return inner !== false && tagOf(inner[0] ?? 0) !== TAG.compressedData && startsLikeOpenPgp(inner);
  } catch {
    return false;
  }
}

/** A format, a name of printable text and a likely date. A packet that is short enough to see must end the file. */
function isLiteral(body: Buffer, size: number): boolean {
  const nameEnd = 2 + (body[1] ?? 0);
  const name = new TextDecoder().decode(body.subarray(2, nameEnd));
  const hasHeader = /^[btu]/.test(body.toString("latin1", 0, 1)) && !/[\p{Cc}\uFFFD]/u.test(name);
  const date = body.toString("hex", nameEnd, nameEnd + 4);
  const isLikelyDate = date === "00000000" || (date >= "3" && Number.parseInt(date, 16) < Date.now() / 1000 + 86_400);
  return hasHeader && isLikelyDate && size >= body.length;
}
