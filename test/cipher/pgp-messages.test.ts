/** The kinds of message that partners send. test/interop has those that only other software can make. */
import { readFileSync } from "node:fs";
import * as openpgp from "openpgp";
import { describe, expect, test } from "vitest";
import { beginDecrypting, decryptStream, EMPTY_KEYRING } from "../../lib/cipher/decryption.ts";
import { pgpCipher } from "../../lib/cipher/pgp/encrypt.ts";
import { readPublicKeys } from "../../lib/cipher/pgp/key-files.ts";
import { readSecretKeys } from "../../lib/cipher/secret-keys.ts";
import { bytes, collect, digest, IDENTITY, KEY, MiB, pieces } from "../support/data.ts";
import { compressed, flipped, join, literal, packet, sealerFor, signaturesOf } from "../support/packets.ts";
import { keyText } from "../support/pgp.ts";

const DATA = bytes(600_000);
const DAMAGED = /^the message is damaged or cut short: it fails its integrity check$/;
const HOUR = 3_600_000;
const ago = (hours) => new Date(Date.now() - hours * HOUR);

const privateKey = (name) => openpgp.readPrivateKey({ armoredKey: keyText(`${name}.private`) });
const [us, curve] = await Promise.all(["us", "curve"].map(privateKey));
const seal = await sealerFor("us");
const sound = seal(literal(DATA));
const armored = (file) => openpgp.armor(openpgp.enums.armor.message, new Uint8Array(file), 0, 0, "", true);
const [onePass, signature] = await signaturesOf(DATA, curve);

/** An XOR key is always at hand, so that whatever is not recognized comes out as other bytes. */
const keyringOf = (more) => ({ ...EMPTY_KEYRING, pgpKeys: [us], xorKeys: [KEY], ...more });
const open = (file, more) => collect(decryptStream(pieces(Buffer.from(file), [70_001]), keyringOf(more)));
const expectData = async (opening) => expect(digest(await opening)).toBe(digest(DATA));
const message = (binary = DATA) => openpgp.createMessage({ binary: new Uint8Array(binary) });

async function fromLibrary(options) {
  return Buffer.from(
    await openpgp.encrypt({ message: await message(), encryptionKeys: us, format: "binary", ...options }),
  );
}

const underCipher = (algorithm, size, more) => fromLibrary({ sessionKey: { data: bytes(size), algorithm, ...more } });

/** Three blocks of 100 kB, from bzip2 itself. They inflate to a literal packet of 2,500 numbered lines, ten times over. */
const BZIP2 = readFileSync(new URL("literal.bz2", import.meta.url));
const BZIP2_TEXT = Array.from({ length: 2500 }, (_, line) => `${String(line).padStart(9, "x")}\n`)
  .join("")
  .repeat(10);

describe("these open", () => {
  test.for(
    Object.entries({
      "padding after the deflate stream": () =>
        seal(compressed(literal(DATA), { algorithm: 1, padding: bytes(300_000) })),
      "padding packets": () => join(seal([literal(DATA), packet(21, bytes(99))]), packet(21, bytes(9))),
      "a marker, and packets meant to be ignored": () =>
        join(packet(10, Buffer.from("PGP")), seal([packet(60, bytes(9)), literal(DATA)])),
      "a literal packet that runs to the end": () =>
        seal(["\xafb\0\0\0\0\0"].map((text) => Buffer.from(text, "latin1")).concat(DATA)),
      "an added line end": () => join("\r\n", sound, "\r\n"),
      "filler up to a record's size": () => join(sound, Buffer.alloc(32_760), "\x1a"),
      "filler after armor": () => join(armored(sound), Buffer.alloc(32_760)),
      "a long letter before the armor": () => join("Dear customer,\n".repeat(400), armored(sound)),
      "a first recipient of an unknown kind": () => join(packet(1, join("\x03", bytes(8), "\x63", bytes(900))), sound),
      "a hidden recipient": () => fromLibrary({ encryptionKeys: [curve, us], wildcard: true }),
      "a passphrase beside our key": () => fromLibrary({ passwords: "x", config: { s2kIterationCountByte: 0 } }),
      "AES-192": () => underCipher("aes192", 24),
      "3DES": () => underCipher("tripledes", 24),
      CAST5: () => underCipher("cast5", 16),
      Blowfish: () => underCipher("blowfish", 16),
      Twofish: () => underCipher("twofish", 32),
      EAX: () => underCipher("aes128", 16, { aeadAlgorithm: "eax" }),
    }),
  )("%s", async ([, make]) => expectData(open(await make())));

  test("bzip2 of several blocks", async () => {
    expect(String(await open(seal(packet(8, join("\x03", BZIP2, "padding")))))).toBe(BZIP2_TEXT);
  });

  test("a message that is read slowly is not read far ahead", async () => {
    const message = seal(compressed(literal(bytes(12 * MiB))));
    let taken = 0;
    async function* counted() {
      for await (const piece of pieces(Buffer.from(message), [65_536])) {
        taken += piece.length;
        yield piece;
      }
    }
    const output = decryptStream(counted(), keyringOf());
    const first = (await output.next()).value.length;
    // While a second reader gets through the whole message, the paused one has had the same chance to.
    await open(message);
    expect(taken).toBeLessThan(3 * MiB);
    expect(first + (await collect(output)).length).toBe(12 * MiB);
  });
});

describe("these are refused", () => {
  const many = (count, each) => Array(count).fill(each);
  test.for([
    ["two messages", () => join(sound, sound), /^more follows the message/],
    ["armor, and then binary", () => join(armored(sound), sound), /^more follows the message/],
    ["binary, and then armor", () => join(sound, "\n", armored(sound)), /^more follows the message/],
    ["two in armor", () => armored(sound).repeat(2), /^more follows the message/],
    ["a signed file", () => join(onePass, literal(DATA), signature), /not encrypted/],
    [
      "a signed and compressed file",
      () => compressed([onePass, literal(DATA), signature], { algorithm: 1 }),
      /not encrypted/,
    ],
    ["a stored file", () => literal(DATA), /not encrypted/],
    ["a detached signature", () => signature, /not encrypted/],
    ["a binary public key", () => us.toPublic().write(), /not encrypted: it is an OpenPGP key/],
    ["a binary private key", () => curve.write(), /not encrypted: it is an OpenPGP key/],
    ["a changed session key", () => flipped(sound, 100), DAMAGED],
    [
      "a changed EAX chunk",
      async () => flipped(await underCipher("aes128", 16, { aeadAlgorithm: "eax" }), 9000),
      DAMAGED,
    ],
    ["a changed CAST5 block", async () => flipped(await underCipher("cast5", 16), 9000), DAMAGED],
    ["damaged bzip2", () => seal(packet(8, join("\x03", flipped(BZIP2, 900)))), /compressed data cannot be read/],
    [
      "bzip2 that is cut short",
      () => seal(packet(8, join("\x03", BZIP2.subarray(0, -20)))),
      /compressed data cannot be read/,
    ],
    ["a message in a message", () => seal(sound), /encrypted only once/],
    ["201 packets", () => seal([...many(200, packet(10, Buffer.from("PGP"))), literal(DATA)]), /more than 200 packets/],
    ["a huge signature", () => seal([packet(2, Buffer.alloc(2 * MiB)), literal(DATA)]), /more than 1 MiB/],
    ["a signature after the data that was not announced", () => seal([literal(DATA), signature]), /out of place/],
  ])("%s", async ([, make, cause]) => {
    await expect(open(await make())).rejects.toThrow(cause);
  });

  test("too much inflation, but only once the integrity check has passed", async () => {
    const bomb = seal(compressed(literal(Buffer.alloc(3 * MiB))));
    const within = async (file, maxSize) => {
      const conversion = await beginDecrypting({ peek: async () => file, size: file.length }, keyringOf());
      return collect(conversion.apply(pieces(file), { maxSize }));
    };
    await expect(within(bomb, MiB)).rejects.toThrow(/inflates to more than the limit of 1.0 MiB/);
    await expect(within(flipped(bomb, -1), MiB)).rejects.toThrow(DAMAGED);
    await expect(within(await underCipher("cast5", 16), MiB)).rejects.toThrow(/over the limit of .* for CAST5/);
    await expect(within(seal(packet(8, join("\x03", BZIP2))), MiB)).rejects.toThrow(/over the limit of .* for bzip2/);
  });
});

describe("with signers", () => {
  const pgpSigners = [curve.toPublic()];
  const newKey = (options) =>
    openpgp.generateKey({ userIDs: { name: "bank" }, date: ago(48), format: "object", ...options });
  const signedBy = async (key, options) => {
    const [before, after] = await signaturesOf(DATA, key, options);
    return seal([before, literal(DATA), after]);
  };
  const listed = async (...keys) => ({
    pgpSigners: await readPublicKeys(join(keys.map((key) => key.toPublic().armor()))),
  });

  test("a signature opens wherever it is placed, and among other people's", async () => {
    const [theirOnePass, theirs] = await signaturesOf(DATA, us);
    const forged = flipped(signature, -1);
    for (const inner of [
      [signature, literal(DATA)],
      [onePass, compressed(literal(DATA)), signature],
      [theirOnePass, onePass, literal(DATA), signature, theirs],
      [onePass, onePass, literal(DATA), signature, forged],
      [onePass, onePass, literal(DATA), forged, signature],
    ]) {
      await expectData(open(seal(inner), { pgpSigners }));
    }
  });

  test("a version 6 signature opens before the data and after it", async () => {
    const { privateKey: modern } = await newKey({ type: "curve25519", config: { v6Keys: true } });
    const [before, after] = await signaturesOf(DATA, modern);
    await expectData(open(seal([before, literal(DATA), after]), await listed(modern)));
    await expectData(open(seal([after, literal(DATA)]), await listed(modern)));
  });

  test("a signature must be of these very bytes", async () => {
    const standalone = Buffer.from(onePass).fill(2, 3, 4);
    await expect(open(seal([signature, literal(flipped(DATA, -1))]), { pgpSigners })).rejects.toThrow(/does not match/);
    await expect(open(seal([onePass, literal(DATA), literal(DATA), signature]), { pgpSigners })).rejects.toThrow(
      /more than one file/,
    );
    await expect(open(seal([standalone, literal(DATA), signature]), { pgpSigners })).rejects.toThrow(
      /not of a kind that covers data/,
    );
    await expect(open(seal([...Array(9).fill(signature), literal(DATA)]), { pgpSigners })).rejects.toThrow(
      /more than 8 signatures/,
    );
  });

  test.for(["keyCompromised", "keySuperseded"])(
    "a key revoked as %s is cut off, whichever copy comes first",
    async (reason) => {
      const { privateKey: before } = await newKey();
      const file = await signedBy(before, { date: ago(24) });
      const revoked = await before.revoke({ flag: openpgp.enums.reasonForRevocation[reason] });
      await expectData(open(file, await listed(before)));
      await expect(open(file, await listed(before, revoked))).rejects.toThrow(/is revoked/);
      await expect(open(file, await listed(revoked, before))).rejects.toThrow(/is revoked/);
    },
  );

  test("a signature counts if its date is within the key's life, even if that was extended later", async () => {
    const { privateKey: expired } = await newKey({ keyExpirationTime: 24 * 3600 });
    const { privateKey: extended } = await openpgp.reformatKey({
      privateKey: expired,
      userIDs: { name: "bank" },
      date: ago(30),
      format: "object",
    });
    const [early, late] = [await signedBy(expired, { date: ago(40) }), await signedBy(extended)];
    await expectData(open(early, await listed(expired)));
    await expectData(open(early, await listed(extended)));
    await expectData(open(late, await listed(expired, extended)));
    await expect(open(late, await listed(expired))).rejects.toThrow(/has expired/);
  });

  test("a sender's clock may be an hour ahead, and no more", async () => {
    await expectData(open(await signedBy(curve, { date: ago(-0.5) }), { pgpSigners }));
    await expect(open(await signedBy(curve, { date: ago(-2) }), { pgpSigners })).rejects.toThrow(/dated in the future/);
  });
});

describe("what we write", () => {
  async function written(data, settings, fileName) {
    const conversion = await pgpCipher(async () => settings).begin({ fileName });
    return collect(conversion.apply(pieces(data, [7, 100_000, 16, 1])));
  }

  test.for([0, 1, 2 ** 18 - 47, 2 ** 18 - 6, 2 ** 18, 2 ** 20 + 5])(
    "opens in the library at %i bytes",
    async (size) => {
      const { privateKey: modern } = await openpgp.generateKey({
        type: "curve25519",
        userIDs: {},
        config: { v6Keys: true, aeadProtect: true },
        format: "object",
      });
      for (const [key, signingKey, armor] of [[curve], [curve, us, true], [modern], [modern, modern, true]]) {
        const file = await written(bytes(size), { recipients: [key.toPublic()], signingKey, armor });
        const read = await openpgp.readMessage(armor ? { armoredMessage: String(file) } : { binaryMessage: file });
        expect(read.packets.at(-1).version).toBe(key === modern ? 2 : 1);
        const checks = signingKey && { verificationKeys: signingKey, expectSigned: true };
        const { data } = await openpgp.decrypt({ message: read, decryptionKeys: key, format: "binary", ...checks });
        expect(digest(data)).toBe(digest(bytes(size)));
      }
    },
  );

  test.for([
    ["pay é.csv", "pay é.csv"],
    ["é".repeat(200), "é".repeat(127)],
  ])("carries the file's name, signed or not: $0", async ([fileName, expected]) => {
    for (const signingKey of [undefined, curve]) {
      const binaryMessage = await written(bytes(9), { recipients: [curve], signingKey }, fileName);
      const { filename } = await openpgp.decrypt({
        message: await openpgp.readMessage({ binaryMessage }),
        decryptionKeys: curve,
        format: "binary",
      });
      expect(filename).toBe(expected);
    }
  });
});

describe("keys as people store them", () => {
  const escaped = (text) => text.replaceAll("\n", "\\n");
  const base64 = (data) => Buffer.from(data).toString("base64").replace(/.{76}/g, "$&\n");
  test.for(
    Object.entries({
      "in an env file": (key) => `KEY="${escaped(key.armor())}"`,
      "as base64 of binary": (key) => base64(key.write()),
      "as base64 of armor": (key) => base64(key.armor()),
      "in JSON with other fields": (key) => JSON.stringify({ Owner: "Acme", Material: key.armor(), PGPPassphrase: "" }),
    }),
  )("%s, private or public", async ([, save]) => {
    const keys = [
      ...(await readSecretKeys(Buffer.from(save(us)))).pgpKeys,
      ...(await readPublicKeys(Buffer.from(save(us.toPublic())))),
    ];
    expect(keys.map((key) => key.getFingerprint())).toEqual(Array(2).fill(us.getFingerprint()));
  });

  test("a passphrase is found in JSON under another name", async () => {
    const json = JSON.stringify({
      PGPPublicKey: keyText("locked"),
      PGPPrivateKey: keyText("locked.private"),
      key_password: "open sesame",
    });
    expect((await readSecretKeys(Buffer.from(json))).pgpKeys.map((key) => key.isDecrypted())).toEqual([true]);
  });

  test.for([
    `${IDENTITY} ${IDENTITY}`,
    escaped(`# created: today\n${IDENTITY}\n${IDENTITY}\n`),
    base64(`${IDENTITY}\n${IDENTITY}`),
  ])("age identities that have lost their line ends: %j", async (text) =>
    expect((await readSecretKeys(Buffer.from(text))).identities).toEqual([IDENTITY, IDENTITY]),
  );
});
