/** Our reader of OpenPGP messages takes untrusted input. PGP_CASES sets how many cases these run in all. */
import fc from "fast-check";
import * as openpgp from "openpgp";
import { expect, test } from "vitest";
import { CipherError } from "../../lib/cipher/cipher.ts";
import { decryptStream, EMPTY_KEYRING } from "../../lib/cipher/decryption.ts";
import { bytes, collect, pieces } from "../support/data.ts";
import { compressed, FORMATS, join, literal, sealerFor, signaturesOf } from "../support/packets.ts";
import { keyText, pgpReference } from "../support/pgp.ts";

const CASES = Number(process.env.PGP_CASES ?? 1000);

const key = await openpgp.readPrivateKey({ armoredKey: keyText("curve.private") });
const seal = await sealerFor("curve");
const files = await Promise.all(
  [0, 1, 37, 41, 64, 500, 3000, 20_000].map(async (size) => {
    const data = size % 2 ? Buffer.alloc(size, "a,b\r\n") : bytes(size, size);
    return { data, signatures: await signaturesOf(data, key) };
  }),
);

const powers = fc.array(fc.integer({ min: 0, max: 13 }), { maxLength: 12 });
const shapes = fc.record({
  file: fc.constantFrom(...files),
  format: fc.constantFrom(...Object.keys(FORMATS)),
  signing: fc.constantFrom("none", "one pass", "before"),
  algorithm: fc.constantFrom(undefined, 0, 1, 2),
  inner: powers,
  middle: powers,
  outer: powers,
  sizes: fc.array(fc.oneof(fc.integer({ min: 1, max: 40 }), fc.integer({ min: 1, max: 9000 })), { minLength: 1 }),
});

function packetsOf({ file, signing, inner }) {
  const [onePass, signature] = file.signatures;
  const data = literal(file.data, inner);
  return join({ none: [data], "one pass": [onePass, data, signature], before: [signature, data] }[signing]);
}

const squeezed = ({ algorithm, middle }, packets) =>
  algorithm === undefined ? packets : compressed(packets, { algorithm, powers: middle });
const sealed = ({ format, outer }, inner) => seal(inner, { format, powers: outer });
const messageOf = (shape) => sealed(shape, squeezed(shape, packetsOf(shape)));

/** Gives the plaintext or a refusal. Any other error is a crash, and fails the test. */
function open(message, { signing, sizes }) {
  const keyring = { ...EMPTY_KEYRING, pgpKeys: [key], pgpSigners: signing === "none" ? [] : [key.toPublic()] };
  return collect(decryptStream(pieces(message, [...sizes, 2000]), keyring)).catch((error) => {
    if (error instanceof CipherError) return error;
    throw error;
  });
}

// Headers are where a parser goes wrong, so places near either end come up often.
const place = fc.oneof(fc.nat(160), fc.integer({ min: -160, max: -1 }), fc.nat(30_000));
const edits = fc.array(
  fc.record({
    kind: fc.constantFrom("flip", "set", "cut", "drop", "repeat", "swap", "splice"),
    at: place,
    to: place,
    byte: fc.oneof(
      fc.integer({ min: 1, max: 255 }),
      fc.constantFrom(0xc2, 0xc4, 0xc8, 0xcb, 0xaf, 0xa3, 0xe0, 0xfe, 0xff),
    ),
  }),
  { minLength: 1, maxLength: 3 },
);

function edited(original, list, other) {
  return list.reduce((data, { kind, at, to, byte }) => {
    const [a, b] = [at, to]
      .map((n) => (n + 30 * data.length) % data.length || 0)
      .sort((x, y) => x - y)
      .map(Math.abs);
    const [before, middle, after] = [data.subarray(0, a), data.subarray(a, b), data.subarray(b)];
    return join(
      {
        flip: [before, Buffer.of(data[a] ^ (1 << (byte % 8))), data.subarray(a + 1)],
        set: [before, Buffer.of(byte), data.subarray(a + 1)],
        cut: [before, middle],
        drop: [before, after],
        repeat: [before, middle, middle, after],
        swap: [before, after, middle],
        splice: [before, other.subarray(byte % 2 ? a : b)],
      }[kind],
    );
  }, original);
}

const check = (share, ...parts) => fc.assert(fc.asyncProperty(...parts), { numRuns: CASES * share });
const slow = { timeout: 300_000 + 100 * CASES };

test("a sound message, cut in any way, gives the same bytes as the library does", slow, () =>
  check(0.15, shapes, async (shape) => {
    const message = messageOf(shape);
    const [ours, theirs] = [await open(message, shape), await pgpReference(message, "curve.private")];
    expect(ours.equals?.(theirs) ?? ours).toBe(true);
    expect(theirs.equals(shape.file.data)).toBe(true);
  }),
);

test("an altered message gives a refusal or the original bytes", slow, () =>
  check(0.3, shapes, shapes, edits, async (shape, other, list) => {
    const result = await open(edited(messageOf(shape), list, messageOf(other)), shape);
    // A splice can leave the whole of the other message.
    expect(result instanceof CipherError || [shape, other].some(({ file }) => result.equals(file.data))).toBe(true);
  }),
);

test("a message that is altered inside the encryption gives a refusal, or the bytes that were signed", slow, () =>
  check(0.4, shapes, shapes, edits, fc.boolean(), async (shape, other, list, isBeforeCompression) => {
    const alter = (data) => edited(data, list, packetsOf(other));
    const inner = isBeforeCompression
      ? squeezed(shape, alter(packetsOf(shape)))
      : alter(squeezed(shape, packetsOf(shape)));
    const message = sealed(shape, inner);
    const result = await open(message, shape);
    if (result instanceof CipherError) return void expect(result.message).not.toMatch(/integrity check/);
    if (shape.signing !== "none")
      return void expect([shape, other].some(({ file }) => result.equals(file.data))).toBe(true);
    // Unsigned, it is simply another message. The library refuses some that we take, such as a padded one.
    const theirs = shape.algorithm ? result : await pgpReference(message, "curve.private").catch(() => result);
    expect(result.equals(theirs)).toBe(true);
  }),
);

test("whatever a change to the ciphertext decrypts to, the cause is the same", slow, () =>
  check(0.15, shapes, fc.nat(), fc.integer({ min: 1, max: 255 }), async (shape, at, change) => {
    const inner = squeezed(shape, packetsOf(shape));
    const message = seal(inner, shape);
    // Counted from the end, this lies past the fields that are not encrypted.
    message[message.length - 1 - (at % (inner.length + 32))] ^= change;
    expect((await open(message, shape)).message).toBe(
      "the message is damaged or cut short: it fails its integrity check",
    );
  }),
);
