import { armor, Encrypter } from "age-encryption";
import * as openpgp from "openpgp";
import { expect } from "vitest";
import { bytes, IDENTITY, KEY_TEXT, MiB, RECIPIENT, xorReference } from "../support/data.ts";
import { compressed, flipped, literal, packet } from "../support/packets.ts";
import { encryptTo, keyText } from "../support/pgp.ts";
import { test } from "../support/world.ts";

const DATA = bytes(100_000);
const ALL_KINDS = [keyText("curve.private"), IDENTITY, KEY_TEXT, keyText("us.private")].join("\n");

async function withAge(data) {
  const encrypter = new Encrypter();
  encrypter.addRecipient(RECIPIENT);
  return Buffer.from(await encrypter.encrypt(new Uint8Array(data)));
}

const holding = (...packets) => encryptTo("us", DATA, { packets: Buffer.concat(packets) });

/** Uploads each case beside a sound file, and expects a dead letter for each and no other output. */
async function expectRefusals(world, sound, cases, nameOf = (name) => name) {
  world.upload(nameOf("sound"), sound);
  for (const [name, [file]] of Object.entries(cases)) world.upload(nameOf(name), file);
  await world.drain();
  const causes = (await world.deadLetters()).map(({ body, cause }) => [
    JSON.parse(body).Records[0].s3.object.key,
    cause,
  ]);
  const expected = Object.entries(cases).map(([name, [, cause]]) => [nameOf(name), expect.stringMatching(cause)]);
  expect(Object.fromEntries(causes)).toEqual(Object.fromEntries(expected));
  expect(world.store.objectsIn("output").map(({ key }) => key)).toEqual(["sound"]);
  await world.expectOutput("sound", DATA);
}

test("one secret can hold several keys of every kind, and each file finds its own", async ({ deploy }) => {
  const world = await deploy("decrypt");
  world.keyText = ALL_KINDS;
  const files = {
    rsa: await encryptTo("us", DATA, { compression: "zlib", signer: "partner.private" }),
    curve: await encryptTo("curve", DATA),
    age: await withAge(DATA),
    "armored age": Buffer.from(armor.encode(await withAge(DATA)).replaceAll("\n", "\r\n")),
    xor: xorReference(DATA),
  };
  for (const [key, file] of Object.entries(files)) world.upload(key, file);
  world.upload("empty", await encryptTo("us", Buffer.alloc(0)));
  world.secrets.push(DATA.subarray(0, 12));
  await world.drain();
  for (const key of Object.keys(files)) await world.expectOutput(key, DATA);
  await world.expectOutput("empty", Buffer.alloc(0));
  expect(new Set(world.reports().map(({ result }) => result))).toEqual(new Set(["decrypted"]));
});

test("age and XOR are decrypted in ranges, so they fan out, and damage in one range stops the whole", async ({
  deploy,
}) => {
  const world = await deploy("decrypt, fan-out");
  world.keyText = ALL_KINDS;
  const data = bytes(10 * MiB + 1);
  const sealed = await withAge(data);
  for (const [key, file] of Object.entries({ age: sealed, xor: xorReference(data), bad: flipped(sealed, 7 * MiB) }))
    world.upload(key, file);
  await world.drain();
  for (const key of ["age", "xor"]) {
    await world.expectOutput(key, data);
    expect(world.output(key).parts).toHaveLength(3);
  }
  expect([world.output("bad"), await world.deadLetters()]).toMatchObject([
    undefined,
    [{ cause: expect.stringMatching(/fails authentication/) }],
  ]);
});

test("what cannot be decrypted is a dead letter at once, with a cause for the sender", async ({ deploy }) => {
  const world = await deploy("decrypt");
  const sound = await encryptTo("us", DATA);
  const zipped = await encryptTo("us", DATA, { compression: "zip" });
  const signingKeys = await openpgp.readPrivateKey({ armoredKey: keyText("partner.private") });
  const message = () => openpgp.createMessage({ binary: DATA });
  const curveId = (await openpgp.readKey({ armoredKey: keyText("curve") })).subkeys[0].getKeyID().toHex().toUpperCase();
  await expectRefusals(world, sound, {
    other: [await encryptTo("curve", DATA), new RegExp(`^the message is encrypted to key ID ${curveId}`)],
    cut: [sound.subarray(0, -10), /cut short/],
    flipped: [flipped(sound, 50_000), /^the message is damaged/],
    "flipped-zip": [flipped(zipped, 400), /^the message is damaged/],
    twice: [Buffer.concat([sound, sound]), /more follows the message/],
    "two-files": [await holding(literal(DATA), literal(DATA)), /damaged/],
    plain: [Buffer.from("évidemment, a,b,c\n"), /not encrypted/],
    empty: [Buffer.alloc(0), /not encrypted/],
    signed: [
      Buffer.from(await openpgp.sign({ message: await message(), signingKeys, format: "binary" })),
      /not encrypted/,
    ],
    key: [Buffer.from(keyText("partner")), /not encrypted/],
    passphrase: [
      Buffer.from(await openpgp.encrypt({ message: await message(), passwords: "x", format: "binary" })),
      /passphrase/,
    ],
    age: [await withAge(DATA), /encrypted with age/],
  });
});

test("with pgpSigners only what they signed is committed, and the name is stripped", async ({ deploy }) => {
  const world = await deploy("decrypt, signers, stripped");
  world.keyText = ALL_KINDS;
  const signingKeys = await openpgp.readPrivateKey({ armoredKey: keyText("partner.private") });
  const signed = await openpgp.sign({
    message: await openpgp.createMessage({ binary: DATA }),
    signingKeys,
    format: "binary",
  });
  const sound = await encryptTo("us", DATA, { signer: "partner.private" });
  const cases = {
    unsigned: [await encryptTo("us", DATA), /is unsigned/],
    stranger: [await encryptTo("us", DATA, { signer: "curve.private" }), /signed by someone else: key ID [\dA-F]{16}$/],
    forged: [await holding(flipped(signed, 50_000)), /signature is not valid/],
    "signature-cut-off": [
      await holding(Buffer.from(signed).subarray(0, 15), literal(DATA)),
      /signature is not valid|damaged/,
    ],
    age: [await withAge(DATA), /is unsigned/],
    xor: [xorReference(DATA), /is unsigned/],
    "": [sound, /nothing is left of its name/],
  };
  await expectRefusals(world, sound, cases, (name) => `in/${name}.gpg`);
});

test("a flipped bit in the middle of 70 MiB leaves no output and no open upload", async ({ deploy }) => {
  const world = await deploy("decrypt");
  const file = await encryptTo("us", bytes(70 * MiB));
  file[35 * MiB] ^= 1;
  world.upload("a", file);
  await world.drain();
  expect(world.proxy.matching(/^UploadPart/).length).toBeGreaterThan(4);
  expect(world.output("a")).toBeUndefined();
  expect(world.store.openMultiparts()).toEqual([]);
  expect(await world.deadLetters()).toMatchObject([{ cause: expect.stringMatching(/^the message is damaged/) }]);
});

test("hostile messages are refused, and their neighbour is not", async ({ deploy }) => {
  const world = await deploy("decrypt, fan-out", { SERIAL_LIMIT_BYTES: String(12 * MiB) });
  const onePass = packet(4, Buffer.from("03000801010203040506070800", "hex"));
  await expectRefusals(world, await encryptTo("us", DATA), {
    bomb: [await holding(compressed(literal(Buffer.alloc(13 * MiB)))), /inflates to more than the limit of 12.0 MiB/],
    nested: [await holding(compressed(compressed(literal(DATA)))), /nested too deeply/],
    signatures: [
      await holding(compressed([Buffer.alloc(onePass.length * 10_000, onePass), literal(DATA)])),
      /nested too deeply/,
    ],
    padding: [await holding(compressed([packet(21, Buffer.alloc(100 * MiB)), literal(DATA)])), /damaged/],
  });
});

test("a source over the serial limit is refused before any work", async ({ deploy }) => {
  const world = await deploy("pgp", { AWS_LAMBDA_FUNCTION_MEMORY_SIZE: "1769" });
  const headers = { etag: '"huge"', "content-length": 20 * 2 ** 30 + 1 };
  world.proxy.on(/^HeadObject inbox/, ({ send }) => send({ status: 200, headers }));
  await expect(world.notify("a")).rejects.toThrow(/over the limit of 20.0 GiB/);
  expect(world.proxy.matching(/^(?!HeadObject|GetSecretValue)/)).toEqual([]);
});

test("a serial object gets an invocation to itself if it is large, or inflates to be", async ({ deploy }) => {
  const world = await deploy("decrypt, fan-out");
  const data = Buffer.alloc(8 * MiB + 70_000, "text\r\n");
  world.upload("large", await encryptTo("us", data));
  world.upload("inflating", await encryptTo("us", data, { compression: "zlib" }));
  await world.drain();
  for (const key of ["large", "inflating"]) await world.expectOutput(key, data);
  expect(world.executions().map(({ status }) => status)).toEqual(["SUCCEEDED", "SUCCEEDED"]);
});

test("small serial objects run side by side, and those that inflate take turns", async ({ deploy }) => {
  const world = await deploy("decrypt");
  const large = Buffer.alloc(3 * MiB);
  const held = ["a", "b"].map((key) => world.proxy.hold(new RegExp(`^PutObject output/${key}`)));
  for (const key of ["a", "b"]) world.upload(key, await encryptTo("us", DATA));
  let [writing, mostAtOnce] = [0, 0];
  world.proxy.on(
    /^PutObject output\/[cd]/,
    async ({ forward, send }) => {
      mostAtOnce = Math.max(mostAtOnce, ++writing);
      const answer = await forward();
      writing--;
      send(answer);
    },
    2,
  );
  for (const key of ["c", "d"]) world.upload(key, await holding(compressed(literal(large))));
  const draining = world.drain();
  for (const go of await Promise.all(held)) go();
  await draining;
  await world.expectOutput("d", large);
  expect(mostAtOnce).toBe(1);
});

test("a key that was just added to the secret is used at once", async ({ deploy }) => {
  const world = await deploy("decrypt");
  world.upload("old", await encryptTo("us", DATA));
  await world.drain();
  world.keyText = JSON.stringify({ key: keyText("locked.private"), passphrase: "open sesame" });
  world.upload("new", await encryptTo("locked", DATA));
  await world.drain();
  await world.expectOutput("new", DATA);
});

test.for(["pgp, signed, fan-out", "decrypt"])(
  "with %s, the scheduled check reports when the key in the secret expires",
  async (stack, { deploy }) => {
    const world = await deploy(stack);
    world.keyText = (await openpgp.generateKey({ userIDs: {}, keyExpirationTime: 20.5 * 86_400 })).privateKey;
    await world.lambda().invoke(world.stack.scheduledEvent);
    expect(world.lambda().records()).toMatchObject([{ KeyDaysLeft: 20, service: "Test-Cipher" }]);
  },
);

test.for([
  ["lf", "a\nb\n"],
  [undefined, "a\r\nb\r\n"],
])("with PGP_LINE_ENDS=%s, a text message gives %j", async ([style, expected], { deploy }) => {
  const world = await deploy("decrypt", { PGP_LINE_ENDS: style });
  const message = await openpgp.createMessage({ text: "a\nb\n" });
  const encryptionKeys = await openpgp.readKey({ armoredKey: keyText("us") });
  world.upload("a", Buffer.from(await openpgp.encrypt({ message, encryptionKeys, format: "binary" })));
  await world.drain();
  expect(String(world.output("a").body)).toBe(expected);
});
