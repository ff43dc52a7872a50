/** OpenPGP keys that GnuPG made for these tests, and other implementations to test against. */
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { scratchFolder } from "./data.ts";

export const keyPath = (name) => join(import.meta.dirname, "../keys", `${name}.asc`);
export const keyText = (name) => readFileSync(keyPath(name), "utf8");

export function run(tool, args, input) {
  return execFileSync(tool, args, { input, maxBuffer: Infinity, stdio: "pipe" });
}

/** A GnuPG that holds these keys. */
export function gnupg(names, program = "gpg") {
  const home = scratchFolder();
  const gpg = (args, input) =>
    run(program, ["--homedir", home, "--batch", "--trust-model", "always", ...args.split(" ")], input);
  if (program === "gpg") onTestFinished(() => void spawnSync("gpgconf", ["--homedir", home, "--kill", "all"]));
  if (names.length > 0) gpg("--import", names.map(keyText).join(""));
  return gpg;
}

/** Encrypts with the library, for tests that are not about formats. */
export async function encryptTo(name, data, options = {}) {
  const openpgp = await import("openpgp");
  const message = await openpgp.createMessage({ binary: data });
  // A test may put packets of its own making inside.
  if (options.packets) message.packets.write = () => options.packets;
  const encryptionKeys = await openpgp.readKey({ armoredKey: keyText(name) });
  const signingKeys = options.signer && (await openpgp.readPrivateKey({ armoredKey: keyText(options.signer) }));
  const config = { preferredCompressionAlgorithm: openpgp.enums.compression[options.compression ?? "uncompressed"] };
  return Buffer.from(await openpgp.encrypt({ message, encryptionKeys, signingKeys, config, format: "binary" }));
}

export async function pgpReference(binaryMessage, name = "partner.private") {
  const openpgp = await import("openpgp");
  const decryptionKeys = await openpgp.readPrivateKey({ armoredKey: keyText(name) });
  const message = await openpgp.readMessage({ binaryMessage });
  return Buffer.from((await openpgp.decrypt({ message, decryptionKeys, format: "binary" })).data);
}

/** A message as the bank in the stack "exchange" sends it. */
export const fromBank = (data) => encryptTo("us", Buffer.from(data), { signer: "partner.private" });

export async function fingerprintOf(name) {
  const openpgp = await import("openpgp");
  return (await openpgp.readKey({ armoredKey: keyText(name) })).getFingerprint().toUpperCase();
}
