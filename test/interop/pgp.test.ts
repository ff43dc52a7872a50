/** OpenPGP both ways against other people's implementations, through the built bundle. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import * as openpgp from "openpgp";
import { expect } from "vitest";
import { expectRefusal, workspace } from "../support/cli.ts";
import { bytes, digest, MiB, scratchFolder } from "../support/data.ts";
import { gnupg, keyPath, keyText, run } from "../support/pgp.ts";
import { has } from "../support/tools.ts";
import { test } from "../support/world.ts";

const DATA = Buffer.concat([Buffer.from("a\r\nb\nc\r\0\xff", "latin1"), bytes(300_000)]);

function saved(text) {
  const path = join(scratchFolder(), "file");
  writeFileSync(path, text);
  return path;
}

/** Each returns the plaintext, and fails if the signature is not good. */
const OPENERS = {
  gpg: (file) => gnupg(["partner.private", "us"])("--decrypt", file),
  gpg1: (file) => gnupg(["partner.private", "us"], "gpg1")("--decrypt", file),
  sqop: (file) => run("sqop", ["decrypt", keyPath("partner.private")], file),
  sq: (file) =>
    run("sq", ["decrypt", "--recipient-key", keyPath("partner.private"), "--signer-cert", keyPath("us")], file),
  "pgpainless-cli": (file) => run("pgpainless-cli", ["decrypt", keyPath("partner.private")], file),
  rnp: (file) =>
    run("rnp", [
      "--keyfile",
      saved(keyText("partner.private") + keyText("us")),
      "--decrypt",
      "--output",
      "-",
      saved(file),
    ]),
};

for (const [tool, open] of Object.entries(OPENERS)) {
  test.runIf(has(tool)).for(["false", "true"])(
    `${tool} opens signed outputs, with armor %s`,
    async (PGP_ARMOR, { deploy }) => {
      const world = await deploy("pgp, signed, fan-out", { PGP_ARMOR });
      const objects = { empty: bytes(0), small: DATA, "through the state machine": bytes(8 * MiB + 1) };
      for (const [key, data] of Object.entries(objects)) world.upload(key, data);
      await world.drain();
      for (const [key, data] of Object.entries(objects)) {
        const { body } = world.output(key);
        expect(digest(open(body))).toEqual(digest(data));
        expect(body.includes("-----BEGIN PGP MESSAGE")).toEqual(PGP_ARMOR === "true");
      }
    },
  );
}

test.runIf(has("gpg"))(
  "gpg finds our signature good, and opens what is for a key that advertises SEIPDv2",
  async ({ deploy }) => {
    const { publicKey, privateKey } = await openpgp.generateKey({
      userIDs: { name: "modern" },
      config: { aeadProtect: true },
    });
    const world = await deploy("pgp, signed, fan-out", { PGP_RECIPIENTS_FILE: saved(publicKey + keyText("partner")) });
    const alone = world.anotherLambda({ PGP_RECIPIENTS_FILE: saved(publicKey) });
    const gpg = gnupg(["us"]);
    gpg("--import", privateKey);
    world.upload("a", DATA);
    await world.drain();
    expect(gpg("--status-fd 1 -o /dev/null --decrypt", world.output("a").body).toString()).toMatch(/GOODSIG \w+ us /);
    expect(digest(OPENERS.gpg(world.output("a").body))).toBe(digest(DATA));

    world.upload("b", DATA);
    await alone.invoke({ detail: { bucket: { name: "inbox" }, object: { key: "b" } } });
    expect(digest(gpg("--decrypt", world.output("b").body))).toBe(digest(DATA));
  },
);

async function expectAllDecrypted(world, files, data = DATA) {
  for (const [name, file] of Object.entries(files)) world.upload(`in/${name}.gpg`, file);
  await world.drain();
  expect(await world.deadLetters()).toEqual([]);
  for (const name of Object.keys(files)) await world.expectOutput(name, data);
}

for (const program of ["gpg", "gpg1"]) {
  test.runIf(has(program))(`whatever ${program} signs and encrypts is read`, async ({ deploy }) => {
    const gpg = gnupg(["partner.private", "us"], program);
    const flags = [
      "-z 0",
      "--armor",
      ...["zip", "zlib", "bzip2"].map((name) => `--compress-algo ${name}`),
      ...["CAST5", "3DES", "BLOWFISH", "TWOFISH", "AES", "AES192"].map((name) => `--force-mdc --cipher-algo ${name}`),
      "--throw-keyids",
      "-r partner",
      "--set-filename ../../etc/passwd",
    ];
    const files = flags.map((flag, index) => [index, gpg(`${flag} -u partner -r us@ --sign --encrypt`, DATA)]);
    const world = await deploy("decrypt, signers, stripped");
    await expectAllDecrypted(world, Object.fromEntries(files));
    // In text mode gpg itself stores CRLF, and that is what comes out.
    await expectAllDecrypted(
      world,
      { text: gpg("--textmode -u partner -r us@ --sign --encrypt", "a\nb\n") },
      Buffer.from("a\r\nb\r\n"),
    );
  });
}

test.runIf(has("sqop") && has("rnp"))("what sqop and rnp write is read, OCB included", async ({ deploy }) => {
  const sqop = (...flags) =>
    run("sqop", ["encrypt", ...flags, "--sign-with", keyPath("partner.private"), keyPath("us")], DATA);
  const keys = saved(keyText("partner.private") + keyText("us"));
  const rnp = (...flags) =>
    run("rnp", [
      "--keyfile",
      keys,
      "-u",
      "partner",
      "-r",
      "us@",
      "--sign",
      "--encrypt",
      ...flags,
      "--output",
      "-",
      saved(DATA),
    ]);
  const files = {
    sqop: sqop("--no-armor"),
    "sqop-armor": sqop(),
    rnp: rnp(),
    ocb: rnp("--aead=ocb"),
    eax: rnp("--aead=eax", "-z", "0"),
  };
  await expectAllDecrypted(await deploy("decrypt, signers, stripped"), files);
});

test.runIf(has("sq") && has("pgpainless-cli"))("what sq and Bouncy Castle write is read", async ({ deploy }) => {
  const [ours, theirs] = [keyPath("us"), keyPath("partner.private")];
  const sq = (...flags) => run("sq", ["encrypt", "--recipient-cert", ours, "--signer-key", theirs, ...flags], DATA);
  const bouncyCastle = (...flags) => run("pgpainless-cli", ["encrypt", ...flags, "--sign-with", theirs, ours], DATA);
  const files = {
    padded: sq(),
    ...Object.fromEntries(
      ["none", "zip", "zlib", "bzip2"].map((name) => [name, sq("--binary", "--compression", name)]),
    ),
    armored: bouncyCastle(),
    binary: bouncyCastle("--no-armor"),
  };
  await expectAllDecrypted(await deploy("decrypt, signers, stripped"), files);
});

test.runIf(has("gpg"))("gpg finds the upload's name in a message, and our key's expiry", async ({ deploy }) => {
  const world = await deploy("pgp");
  world.upload("to/bank/pay é.csv", DATA);
  await world.drain();
  const gpg = gnupg(["partner.private"]);
  const status = gpg("--status-fd 1 -o /dev/null --decrypt", world.output("to/bank/pay é.csv").body).toString();
  expect(decodeURIComponent(/PLAINTEXT 62 \d+ (.*)/.exec(status)[1])).toBe("pay é.csv");

  const { stdout } = await workspace().succeed("keygen --pgp --expires 2y -o private.asc");
  const lives = [
    ...gpg("--with-colons --show-keys", stdout)
      .toString()
      .matchAll(/^[ps]ub(?::[^:]*){4}:(\d+):(\d+)/gm),
  ];
  expect(lives.map(([, created, expires]) => (expires - created) / 86_400)).toEqual([730, 730]);
});

test.runIf(has("gpg"))(
  "a message to our signing key is refused by name, and a short-lived signature opens",
  async () => {
    const { run: command, succeed, write } = workspace();
    const gpg = gnupg(["partner.private"]);
    const past = "--faked-system-time 1700000000";
    gpg(`${past} --passphrase= --quick-gen-key both rsa2048 sign,encr never`);
    const [, primary] = /^fpr:+(\w+)/m.exec(gpg("--with-colons -k both"));
    gpg(`${past} --passphrase= --quick-add-key ${primary} rsa2048 encr never`);
    write("to-primary", gpg(`-r ${primary}! --encrypt`, DATA));
    gpg(`--command-fd 0 --expert --edit-key ${primary}`, "change-usage\nE\nQ\nsave\n");
    write("key", gpg("--export-secret-keys both"));
    expectRefusal(
      await command("decrypt to-primary -i key"),
      1,
      /is our signing key; the sender should use its subkey, key ID/,
    );
    expect(digest((await succeed("decrypt to-primary -i key --allow-legacy")).stdout)).toBe(digest(DATA));

    const signedFor = (flags) => ({
      input: gpg(`${flags} --default-sig-expire seconds=1800 -u both -r both --sign --encrypt`, DATA),
    });
    write("public", gpg("--export both"));
    expect(digest((await succeed("decrypt -i key --signer public", signedFor("-z 0"))).stdout)).toBe(digest(DATA));
    const old = signedFor("--faked-system-time 1700001000 --ignore-time-conflict");
    expectRefusal(
      await command("decrypt -i key --signer public -o out", old),
      1,
      /signature is not valid: it has expired/,
    );
  },
);

test.runIf(has("gpg") && has("gpg1"))("a keybox and an old checksum are named", async () => {
  const { run: command, write } = workspace();
  const gpg1 = gnupg([], "gpg1");
  gpg1(
    "--trust-model pgp --simple-sk-checksum --gen-key",
    "Key-Type: RSA\nKey-Length: 2048\nName-Real: old\nPassphrase: secret\n",
  );
  write("old.asc", gpg1("--simple-sk-checksum --armor --export-secret-keys"));
  write("passphrase", "secret");
  expectRefusal(await command("decrypt -i old.asc --passphrase-file passphrase"), 1, /outdated way.*export it again/);

  const keybox = join(scratchFolder(), "ring.kbx");
  gnupg([])(`--no-default-keyring --keyring ${keybox} --import`, keyText("us"));
  for (const call of ["decrypt -i", "encrypt -R"])
    expectRefusal(await command(`${call} ${keybox}`), 1, /keybox.*gpg --export/);
});

test("SEIPDv2 is read, for a version 6 key", async ({ deploy }) => {
  const config = { v6Keys: true, aeadProtect: true };
  const { publicKey, privateKey } = await openpgp.generateKey({
    type: "curve25519",
    userIDs: {},
    config,
    format: "object",
  });
  const message = await openpgp.encrypt({
    message: await openpgp.createMessage({ binary: DATA }),
    encryptionKeys: publicKey,
    format: "binary",
  });
  expect((await openpgp.readMessage({ binaryMessage: message })).packets.at(-1).version).toBe(2);
  const world = await deploy("decrypt");
  world.keyText = `${privateKey.armor()}\nhex:01`;
  world.upload("a", Buffer.from(message));
  await world.drain();
  await world.expectOutput("a", DATA);
});

test.runIf(has("gpg1"))(
  "what is too old or odd is refused with its cause, and the legacy opt-in takes SHA-1 and ElGamal",
  async ({ deploy }) => {
    const gpg = gnupg(["partner.private", "us", "legacy"], "gpg1");
    const make = (flags) => gpg(`${flags} -u partner --sign --encrypt`, DATA);
    const cases = [
      [make("-r us@ --disable-mdc --cipher-algo CAST5"), /no integrity protection/],
      [make("-r us@ --cipher-algo IDEA --force-mdc"), /encrypted with IDEA/],
      [make("-r us@ --digest-algo SHA1"), /signature is not valid.*pgpAllowLegacy/],
      [gpg("--sign", DATA), /not encrypted/],
      [make("-r us@ --cipher-algo CAMELLIA256"), /encrypted with Camellia/],
      [make("-r us@ --force-v3-sigs --digest-algo SHA256"), /version 3 signature/],
    ];
    const strict = await deploy("decrypt, signers, stripped");
    for (const [file, cause] of cases) {
      strict.upload("in/a.gpg", file);
      await expect(strict.notify("in/a.gpg")).rejects.toThrow(cause);
    }
    const lenient = await deploy("decrypt, signers, stripped", { PGP_ALLOW_LEGACY: "true" });
    lenient.keyText += keyText("legacy.private");
    await expectAllDecrypted(lenient, { sha1: cases[2][0], elgamal: make("-r legacy") });
  },
);

test.runIf(has("gpg1"))("the command goes both ways with GnuPG 1.4, on a key that it made", async () => {
  const { succeed, write, read } = workspace();
  const gpg = gnupg(["partner.private", "legacy.private"], "gpg1");
  gpg("--import", (await succeed(["keygen", "--pgp", "--name", "Acme <files@example.com>", "-o", "mine.asc"])).stdout);
  write("plain", DATA);
  write("theirs.gpg", gpg("-r files@example.com -u partner --sign --encrypt", DATA));

  await succeed(`try --decrypt theirs.gpg --key-file mine.asc --signer ${keyPath("partner")}`);
  await succeed(`try plain -R ${keyPath("partner")} --sign mine.asc --armor`);
  const legacy = await succeed(`encrypt plain -R ${keyPath("legacy")} --allow-legacy`);
  const results = [
    read("decrypted/theirs.gpg"),
    gpg("--decrypt", read("encrypted/plain")),
    gpg("--decrypt", legacy.stdout),
  ];
  expect(results.map(digest)).toEqual(Array(3).fill(digest(DATA)));
});
