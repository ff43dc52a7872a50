/** What other software has been seen to send. */
import { readFileSync } from "node:fs";
import { deflateRawSync } from "node:zlib";
import * as openpgp from "openpgp";
import { expect, test } from "vitest";
import { dearmor } from "../../lib/cipher/armor.ts";
import { CipherError } from "../../lib/cipher/cipher.ts";
import { beginDecrypting, decryptStream, EMPTY_KEYRING } from "../../lib/cipher/decryption.ts";
import { whyUnusableOn } from "../../lib/cipher/pgp/keys.ts";
import { bytes, collect, KEY, pieces } from "../support/data.ts";
import { compressed, join, literal, packet, sealerFor, signaturesOf } from "../support/packets.ts";
import { keyText } from "../support/pgp.ts";

const DATA = Buffer.from("a,1\r\nb\r2\r\n");
const [us, curve, partner] = await Promise.all(
  ["us", "curve", "partner"].map((name) => openpgp.readPrivateKey({ armoredKey: keyText(`${name}.private`) })),
);
const seal = await sealerFor("us");
const [onePass, signature] = await signaturesOf(DATA, curve);
const [otherOnePass, otherSignature] = await signaturesOf(DATA, partner);
const SIGNED = { pgpSigners: [curve, partner] };
const keyringOf = (more) => ({ ...EMPTY_KEYRING, pgpKeys: [us], xorKeys: [KEY], ...more });
const open = (file, more) => collect(decryptStream(pieces(Buffer.from(file), [7, 5000]), keyringOf(more)));

/** A compressed packet with no length, as gpg writes it. */
const endless = (algorithm, body) => join(Buffer.of(0xa3, algorithm), body);

async function signedFor(fingerprint, isCritical) {
  class Naming extends openpgp.SignaturePacket {
    writeHashedSubPackets() {
      const fields = join(
        super.writeHashedSubPackets().subarray(2),
        [[22, isCritical ? 0xa3 : 35, 4]],
        Buffer.from(fingerprint, "hex"),
      );
      return new Uint8Array(join([[fields.length >> 8, fields.length & 255]], fields));
    }
  }
  const { packets } = await openpgp.createMessage({ binary: new Uint8Array(DATA) });
  const made = Object.assign(new Naming(), {
    signatureType: 0,
    hashAlgorithm: onePass[4],
    publicKeyAlgorithm: onePass[5],
  });
  await made.sign(curve.keyPacket, packets[0], new Date(), true, openpgp.config);
  return seal([onePass, literal(DATA), packet(2, Buffer.from(made.write()))]);
}

test.for(
  Object.entries({
    "two signatures that are not nested": [
      () => seal([onePass, otherOnePass, literal(DATA), signature, otherSignature]),
      SIGNED,
    ],
    "a good signature beside one of version 3": [
      () => seal([otherOnePass, onePass, literal(DATA), signature, packet(2, join("\x03\x05", bytes(99)))]),
      SIGNED,
    ],
    "a critical intended recipient that is us": [() => signedFor(us.getFingerprint(), true), SIGNED],
    "a signature after a compressed packet with no length": [
      () => seal([onePass, endless(1, deflateRawSync(literal(DATA))), signature]),
      SIGNED,
    ],
    "a first recipient of an unknown version": [() => join(packet(1, join("\x0a", bytes(99))), seal(literal(DATA)))],
    "gpg --enarmor": [
      () =>
        openpgp
          .armor(openpgp.enums.armor.message, new Uint8Array(seal(literal(DATA))))
          .replaceAll("MESSAGE", "ARMORED FILE"),
    ],
    "binary mode, whatever line ends are asked for": [() => seal(literal(DATA)), { lineEnds: "lf" }],
  }),
)("%s opens", async ([, [make, keys]]) => {
  expect(await open(await make(), keys)).toEqual(DATA);
});

const BZIP2 = readFileSync(new URL("literal.bz2", import.meta.url));

test.for(
  Object.entries({
    "a second file after zlib": [
      /more than one file/,
      () => seal([endless(1, deflateRawSync(literal(DATA))), literal(DATA)]),
    ],
    "a second file after bzip2": [/more than one file/, () => seal([endless(3, BZIP2), compressed(literal(DATA))])],
    "a second file in place of padding": [
      /more than one file/,
      () => seal(compressed(literal(DATA), { padding: literal(DATA) })),
    ],
    "a message for someone else": [/intended for OpenPGP key (AB){20}/, () => signedFor("ab".repeat(20)), SIGNED],
    "signed, and then encrypted": [/in one step/, () => seal(literal(join(onePass, literal(DATA), signature))), SIGNED],
    "encrypted, and then signed": [/in one step/, () => compressed([onePass, literal(seal(literal(DATA))), signature])],
    "pieces of one byte": [/tiny pieces/, () => seal(compressed(literal(bytes(30_000), Array(30_000).fill(0))))],
    "a signature of another version than announced": [
      /not valid/,
      () =>
        seal([
          packet(4, join([[6, 0, 10, 27, 1, 0]], Buffer.from(curve.getKeyID().toHex(), "hex"), bytes(25))),
          literal(DATA),
          signature,
        ]),
      SIGNED,
    ],
  }),
)("%s is refused for good", async ([, [cause, make, keys]]) => {
  const error = await open(await make(), keys).catch((each) => each);
  expect(error).toBeInstanceOf(CipherError);
  expect(error.message).toMatch(cause);
});

test("text mode gets Unix line ends only when asked, wherever its pieces end", async () => {
  const text = Buffer.from(`x${"\r\n".repeat(300_000)}a\rb\r`);
  const file = seal(packet(11, join("t\0\0\0\0\0", text)));
  expect((await open(file)).equals(text)).toBe(true);
  expect(String(await open(file, { lineEnds: "lf" }))).toBe(`x${"\n".repeat(300_000)}a\rb\r`);
});

test("tiny chunks and extra signatures count against the allowance", async () => {
  const within = async (file, maxSize, keys) => {
    const conversion = await beginDecrypting({ peek: async () => file, size: file.length }, keyringOf(keys));
    return collect(conversion.apply(pieces(file), { maxSize }));
  };
  await expect(within(seal(literal(DATA), { format: "SEIPDv2, OCB" }), 5000)).rejects.toThrow(/chunks of 64 bytes/);
  expect(await within(seal([onePass, literal(DATA), signature]), DATA.length, SIGNED)).toEqual(DATA);
  const twice = seal([onePass, otherOnePass, literal(DATA), otherSignature, signature]);
  await expect(within(twice, DATA.length, SIGNED)).rejects.toThrow(/checking 2 signatures/);
});

test("the legacy flag is advised only where it helps, and our own fault is not blamed on a key", async () => {
  const { privateKey: tiny } = await openpgp.generateKey({
    type: "rsa",
    rsaBits: 1000,
    userIDs: [{ name: "a" }],
    format: "object",
    config: { minRSABits: 512 },
  });
  for (const allowLegacy of [false, true])
    expect(await whyUnusableOn(new Date(), tiny, "encrypt", allowLegacy)).toMatch(/weak.*new one$/);
  const broken = {
    getEncryptionKey: () => Promise.reject(new Error("Primary key is invalid: Cannot find module 'x'")),
  };
  await expect(whyUnusableOn(new Date(), broken, "encrypt")).rejects.toThrow(/^bucket-cipher's copy/);
});

test.for(["\n", "\r\n"])("any stray byte in the middle of long armor is refused", async (lineEnd) => {
  const data = bytes(48 * 6000);
  const lines = data.toString("base64").replace(/.{64}/g, `$&${lineEnd}`);
  const armor = Buffer.from(`-----BEGIN X-----${lineEnd}${lines}-----END X-----`);
  const read = (file) => collect(dearmor(pieces(file, [140_000]), "X"));
  expect((await read(armor)).equals(data)).toBe(true);
  const at = armor.indexOf("\n", 200_000) + 5;
  for (let byte = 0; byte < 256; byte++) {
    if (/[A-Za-z\d+/\t-\r ]/.test(String.fromCharCode(byte))) continue;
    await expect(read(Buffer.from(armor).fill(byte, at, at + 1))).rejects.toThrow(CipherError);
  }
});
