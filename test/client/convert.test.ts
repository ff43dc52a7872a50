/** `encrypt` and `decrypt` of `bucket-cipher/client`. */
import { once } from "node:events";
import { PassThrough } from "node:stream";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { decrypt, encrypt } from "../../dist/client/index.cjs";
import { ageReference, bytes, digest, IDENTITY, KEY_TEXT, RECIPIENT, xorReference } from "../support/data.ts";
import { keyText, pgpReference } from "../support/pgp.ts";

const DATA = bytes(200_000);

test.for([
  ["XOR", { key: KEY_TEXT }, KEY_TEXT, (sealed) => xorReference(sealed)],
  ["age", { recipients: [RECIPIENT] }, IDENTITY, ageReference],
  ["OpenPGP", { recipients: [keyText("partner")] }, keyText("partner.private"), pgpReference],
])("%s goes both ways, and changes no buffer of the caller's", async ([, options, key, reference]) => {
  for (const data of [DATA, Buffer.alloc(0)]) {
    const own = Buffer.from(data);
    const sealed = await buffer(await encrypt(own, options));
    const copy = Buffer.from(sealed);
    const opened = await buffer(await decrypt(copy, { keys: [key] }));
    expect([own, opened, await reference(sealed)].map(digest)).toEqual(Array(3).fill(digest(data)));
    expect(digest(copy)).toBe(digest(sealed));
  }
});

test("each mistake has a code", async () => {
  const sealed = await buffer(await encrypt(DATA, { recipients: [RECIPIENT] }));
  const fails = (call, code) => expect(call.then(buffer)).rejects.toMatchObject({ code });
  await fails(encrypt("a", {}), "INVALID_ARGUMENT");
  await fails(encrypt("a", { recipients: [RECIPIENT, keyText("partner")] }), "INVALID_ARGUMENT");
  await fails(encrypt("a", { key: "12" }), "BAD_KEY");
  await fails(encrypt("a", { recipients: ["age1nope"] }), "BAD_KEY");
  await fails(decrypt(sealed, { keys: [] }), "INVALID_ARGUMENT");
  await fails(decrypt(sealed, { keys: [KEY_TEXT] }), "NO_KEY");
  await fails(decrypt(sealed.subarray(0, -1), { keys: [IDENTITY] }), "DAMAGED");
});

test("destroying the result ends a source that is silent", async () => {
  const source = new PassThrough();
  const sealed = (await encrypt(source, { key: KEY_TEXT })).resume();
  source.write("a");
  await once(sealed, "data");
  await once(sealed.destroy(), "close");
  expect(source.destroyed).toBe(true);
});
