import { armor, Encrypter } from "age-encryption";
import fc from "fast-check";
import * as openpgp from "openpgp";
import { describe, expect, test } from "vitest";
import { decryptStream, EMPTY_KEYRING } from "../../lib/cipher/decryption.ts";
import { formatOf } from "../../lib/cipher/formats.ts";
import { readPublicKeys } from "../../lib/cipher/pgp/key-files.ts";
import { checkUsable } from "../../lib/cipher/pgp/keys.ts";
import { readSecretKeys } from "../../lib/cipher/secret-keys.ts";
import { bytes, collect, IDENTITY, KEY, KEY_TEXT, pieces, RECIPIENT } from "../support/data.ts";
import { encryptTo, keyText } from "../support/pgp.ts";

const withHeaders = (text) =>
  text.replace(/(-----BEGIN.*\n)/g, `$1Version: GnuPG v1.4.11 (GNU/Linux)\nComment: ${"ab".repeat(32)}\n`);
const utf16 = (text) => Buffer.from(`\uFEFF${text}`, "utf16le");

const MANGLED = {
  untouched: (text) => text,
  "with headers": withHeaders,
  "with a BOM": (text) => `\uFEFF${text}`,
  "as UTF-16 with CRLF": (text) => utf16(text.replaceAll("\n", "\r\n")),
  "as UTF-16 BE": (text) => utf16(text).swap16(),
  indented: (text) => withHeaders(text).replace(/^/gm, "  \t"),
  "with no blank line": (text) => withHeaders(text).replaceAll("\n\n", "\n"),
  "with every line doubled": (text) => withHeaders(text).replaceAll("\n", "\n\n"),
  "with spaces for newlines": (text) => `${withHeaders(text).replaceAll("\n", " ")}\n`,
  "with no newlines": (text) => text.replaceAll("\n", ""),
  "inside a letter": (text) => `Hello,\nhere it is:\n${text}\nRegards\n`,
};

const fingerprints = (keys) => keys.map((key) => key.getFingerprint());
const read = (name) => openpgp.readKey({ armoredKey: keyText(name) });

describe.for(Object.entries(MANGLED))("armor saved %s", ([, mangle]) => {
  test("gives the same keys", async () => {
    const expected = fingerprints([await read("us"), await read("curve")]);
    expect(fingerprints(await readPublicKeys(Buffer.from(mangle(keyText("us") + keyText("curve")))))).toEqual(expected);
    const { pgpKeys } = await readSecretKeys(Buffer.from(mangle(keyText("us.private") + keyText("curve.private"))));
    expect(fingerprints(pgpKeys)).toEqual(expected);
  });

  test("gives the same message, though an XOR key is at hand too", async () => {
    const keyring = {
      ...EMPTY_KEYRING,
      ...(await readSecretKeys(Buffer.from(keyText("curve.private")))),
      xorKeys: [KEY],
    };
    const message = await encryptTo("curve", bytes(20_000));
    const file = Buffer.from(
      mangle(openpgp.armor(openpgp.enums.armor.message, new Uint8Array(message), 0, 0, "", true)),
    );
    expect((await collect(decryptStream(pieces(file, [4001, 3]), keyring))).equals(bytes(20_000))).toBe(true);
  });
});

test("binary keys are read, several to a file", async () => {
  const keys = [await read("us.private"), await read("curve.private")];
  const { pgpKeys } = await readSecretKeys(Buffer.concat(keys.map((key) => key.write())));
  const publicKeys = await readPublicKeys(Buffer.concat(keys.map((key) => key.toPublic().write())));
  expect(fingerprints(pgpKeys)).toEqual(fingerprints(keys));
  expect(fingerprints(publicKeys)).toEqual(fingerprints(keys));
});

test("keys of every kind are still found once the console has turned the newlines into spaces", async () => {
  const text = `# created: today\n# public key: ${RECIPIENT}\n${IDENTITY}\n`;
  for (const value of [text, text + keyText("curve.private")]) {
    const { identities } = await readSecretKeys(Buffer.from(JSON.stringify({ key: value.replaceAll("\n", " ") })));
    expect(identities).toEqual([IDENTITY]);
  }
  expect(
    (await readSecretKeys(Buffer.from(`${KEY_TEXT} ${keyText("curve.private").replaceAll("\n", " ")}`))).xorKeys,
  ).toEqual([KEY]);
});

test.for([
  ["expired", /has expired/],
  ["revoked", /is revoked/],
  ["sign-only", /can only sign/],
  ["legacy", /weak or outdated.*pgpAllowLegacy/],
  ["us.private", /is a private key/],
])("the recipient %s is refused by fingerprint and cause", async ([name, cause]) => {
  const check = async () => checkUsable((await readPublicKeys(Buffer.from(keyText(name))))[0], "encrypt");
  await expect(check()).rejects.toThrow(cause);
  await expect(check()).rejects.toThrow((await read(name)).getFingerprint().toUpperCase());
});

test.for([
  [keyText("us"), /is a public key/],
  [keyText("locked.private"), /locked with a passphrase/],
  [JSON.stringify({ key: keyText("locked.private"), passphrase: "wrong" }), /passphrase does not unlock/],
  [keyText("us.private").slice(0, -50), /no whole OpenPGP key/],
  [keyText("us.private").replace(/\n.{64}\n/, "\n"), /damaged/],
])("a mistake in a private key is refused with $1", async ([text, cause]) => {
  await expect(readSecretKeys(Buffer.from(text))).rejects.toThrow(cause);
});

test("what looks like another format is never taken for XOR", async () => {
  const encrypter = new Encrypter();
  encrypter.addRecipient(RECIPIENT);
  const age = Buffer.from(await encrypter.encrypt("text"));
  const asText = age.toString("latin1");
  const files = [
    age,
    Buffer.from(armor.encode(age)),
    utf16(armor.encode(age)),
    utf16(asText),
    Buffer.from(`\uFEFF${asText}`),
    Buffer.from(`\n${asText.replaceAll("\n", "\r\n")}`, "latin1"),
    Buffer.from("age-encryption.org/v2\n"),
    Buffer.from(keyText("us")),
    ...(await Promise.all(["us", "curve"].map((name) => encryptTo(name, bytes(9))))),
  ];
  for (const file of files) {
    await expect(collect(decryptStream(pieces(file), { ...EMPTY_KEYRING, xorKeys: [KEY] }))).rejects.toThrow();
  }
});

test("noise is never taken for another format", () =>
  fc.assert(
    fc.asyncProperty(fc.constantFrom(0x84, 0x85, 0x8c, 0xa8, 0xc1, 0xc3), fc.nat(), async (tag, seed) => {
      expect(await formatOf(async () => Buffer.concat([Buffer.of(tag), bytes(64, seed)]))).toBeUndefined();
    }),
    { numRuns: 2000 },
  ));

test("a key that was copied from a web page, with no-break spaces, reads the same", async () => {
  const copied = (name) => Buffer.from(keyText(name).replaceAll(" ", "\u00a0"));
  const expected = fingerprints([await read("curve")]);
  expect(fingerprints(await readPublicKeys(copied("curve")))).toEqual(expected);
  expect(fingerprints((await readSecretKeys(copied("curve.private"))).pgpKeys)).toEqual(expected);
});
