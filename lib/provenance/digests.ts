/**
 * Spots checksums in metadata. It goes by their format, because metadata is written before the content has been read,
 * and clients use any algorithm and encoding that they like.
 */
const CHECKSUM_WORD = /md[245]|sha(?![a-z])|crc|adler|xxh|blake|hash(?![a-z])|digest|(check|ch?k|sha)sum|etag/i;
const NUMBER_LIKE = /[\da-f]{8}|\d{6}|[\w+/-]{6}=/i;

const SHAPES = [
  /[\da-f]{32}/i,
  /(?:[\da-f]{2}[: -]){15}/i,
  // Base32, base58 and the like.
  /(?<![a-z\d])(?=[a-z\d]*\d)[a-z\d]{32}/i,
  // A CRC32 or a 64-bit hash, in hex or base64, with nothing around it.
  /^(0x)?(?=.*[a-f])([\da-f]{8}){1,2}$/i,
  /^([\w+/-]{6}==|[\w+/-]{11}=)$/,
];

/** In the standard alphabet, and in the one for URLs. */
const BASE64_WORDS = [/[A-Za-z\d+/]+=*/g, /[\w-]+=*/g];

/** The sizes of MD5, SHA-1 and the SHA-2 and SHA-3 families. */
const DIGEST_SIZES = [16, 20, 28, 32, 48, 64];

export function looksLikeDigest(name: string, encodedValue: string): boolean {
  const value = decode(encodedValue).trim();
  if (CHECKSUM_WORD.test(`${name} ${value}`) && NUMBER_LIKE.test(value)) return true;
  return [name, value].some(
    (text) =>
      SHAPES.some((shape) => shape.test(text)) || BASE64_WORDS.some((words) => text.match(words)?.some(isBase64Digest)),
  );
}

function isBase64Digest(word: string): boolean {
  const bytes = Buffer.from(word, "base64");
  const isExact = bytes.toString("base64url") === word.replace(/=+$/, "").replaceAll("+", "-").replaceAll("/", "_");
  const isRandomLooking =
    word.endsWith("=") || (word.match(/[a-z\d][A-Z]|[A-Z][a-z\d]/g) ?? []).length > word.length / 7;
  return DIGEST_SIZES.includes(bytes.length) && isExact && isRandomLooking;
}

/** Undoes RFC 2047, in which S3 returns text that is not ASCII, and percent-encoding. */
function decode(value: string): string {
  const fromHex = (_match: string, hex: string): string => String.fromCharCode(Number.parseInt(hex, 16));
  return value
    .replace(/=\?[\w-]+\?([BQ])\?([^?]*)\?=\s*/gi, (_word, kind: string, text: string) =>
      kind.toUpperCase() === "B"
        ? Buffer.from(text, "base64").toString("latin1")
        : text.replace(/=([\dA-F]{2})/g, fromHex),
    )
    .replace(/%([\da-f]{2})/gi, fromHex);
}
