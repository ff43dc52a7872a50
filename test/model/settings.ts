/** The settings that a schedule can deploy, and what each should do, worked out without the functions' code. */
import { generateIdentity, identityToRecipient } from "age-encryption";
import * as openpgp from "openpgp";
import { ageReference, xorReference } from "../support/data.ts";

const date = new Date("2020-01-01");
const generate = async () =>
  (await openpgp.generateKey({ userIDs: [{ name: "model" }], date, format: "object" })).privateKey;
const fingerprintOf = (key) => key.getFingerprint().toUpperCase();

export async function createKeys() {
  const [bank, us, ourNext] = [await generate(), await generate(), await generate()];
  // The bank has added a subkey, and lost the first.
  const renewed = await bank.addSubkey({ date: new Date("2021-01-01") });
  renewed.subkeys.shift();
  const secrets = {
    hash: "a key for the upload ids",
    us: us.armor(),
    ourNext: ourNext.armor(),
    xor1: "text:one",
    xor2: "text:two",
  };
  const files = { "bank.asc": bank.toPublic().armor(), "renewed.asc": renewed.toPublic().armor() };

  const xor = (id) => ({
    variables: { XOR_KEY_SECRET_ID: id },
    says: { result: "encrypted", cipher: "xor" },
    open: (body) => xorReference(body, Buffer.from(secrets[id].slice("text:".length))),
  });
  const age = async () => {
    const identity = await generateIdentity();
    const recipient = await identityToRecipient(identity);
    return {
      variables: { CIPHER: "age", AGE_RECIPIENTS: recipient },
      says: { result: "encrypted", cipher: "age", recipients: [recipient] },
      open: (body) => ageReference(body, identity),
    };
  };
  const pgp = (file, decryptionKeys, signerId, signer) => ({
    variables: { CIPHER: "pgp", PGP_RECIPIENTS_FILE: file, PGP_SIGNING_KEY_SECRET_ID: signerId },
    says: {
      result: "encrypted",
      cipher: "pgp",
      recipients: [fingerprintOf(bank)],
      signer: signer && fingerprintOf(signer),
    },
    async open(binaryMessage) {
      const message = await openpgp.readMessage({ binaryMessage });
      return Buffer.from((await openpgp.decrypt({ message, decryptionKeys, format: "binary" })).data);
    },
  });
  const decrypting = {
    variables: { DECRYPT_KEY_SECRET_ID: "us", PGP_SIGNERS_FILE: "bank.asc" },
    says: { result: "decrypted", cipher: "pgp", signer: fingerprintOf(bank) },
    open: (body) => body,
  };
  const ciphers = {
    xor1: xor("xor1"),
    xor2: xor("xor2"),
    age1: await age(),
    age2: await age(),
    pgp: pgp("bank.asc", bank, "us", us),
    "pgp, new signer": pgp("bank.asc", bank, "ourNext", ourNext),
    "pgp, unsigned": pgp("bank.asc", bank),
    "pgp, new subkey": pgp("renewed.asc", renewed),
    decrypting,
  };

  // Every upload is a message to us, so that each cipher can take it.
  const seal = async (text, signingKeys) => {
    const message = await openpgp.createMessage({ binary: Buffer.from(text), date });
    const body = await openpgp.encrypt({ message, encryptionKeys: us, signingKeys, date, format: "binary" });
    return { text, isSigned: Boolean(signingKeys), body: Buffer.from(body) };
  };
  const contents = [await seal("pay Alice", bank), await seal("pay Bob twice", bank), await seal("forged")];
  return { secrets, files, ciphers, contents };
}

export const CHOICES = {
  name: ["bank", "payments"],
  outputPrefix: ["", "out/"],
  outputSuffix: ["", ".enc"],
  filter: ["none", "suffix", "suffixes"],
  hasRoute: [true, true, true, false],
  hasNestedRoute: [false, true],
  removeSource: [false, true],
  receipts: [false, true, true],
  deliverOnce: [false, true],
};

const FILTERS = {
  suffix: { INBOX_SUFFIX: ".a", STRIP_SUFFIX: "true" },
  suffixes: { INBOX_SUFFIXES: ".a,.b", STRIP_SUFFIX: "true" },
};

export function deploymentOf(settings, { files, ciphers }, sharedEnv) {
  const { name, outputPrefix, outputSuffix, filter, hasRoute, hasNestedRoute, removeSource, receipts } = settings;
  const cipher = ciphers[settings.cipher];
  const deliverOnce = receipts && settings.deliverOnce;
  const routes = {
    ...(hasRoute && { [name]: { INBOX_PREFIX: "in/", ...FILTERS[filter] } }),
    ...(hasNestedRoute && { nested: { INBOX_PREFIX: "in/y", OUTPUT_PREFIX: "nested/" } }),
  };
  const env = {
    ...sharedEnv,
    ...cipher.variables,
    ROUTES_FILE: "routes.json",
    OUTPUT_BUCKET: "output",
    OUTPUT_PREFIX: outputPrefix,
    OUTPUT_SUFFIX: outputSuffix,
    REMOVE_SOURCE: String(removeSource),
    DELIVER_ONCE: String(deliverOnce),
    RECEIPT_BUCKET: receipts ? "receipts" : undefined,
    SOURCE_HASH_SECRET_ID: receipts || cipher.variables.CIPHER ? "hash" : undefined,
  };
  const texts = Object.entries({ ...files, "routes.json": JSON.stringify(routes) });

  function routeOf(key) {
    if (hasNestedRoute && key.startsWith("in/y")) return { name: "nested", output: `nested/${key}${outputSuffix}` };
    if (!hasRoute || (filter === "suffix" && !key.endsWith(".a"))) return undefined;
    return { name, output: outputPrefix + (filter === "none" ? key : key.slice(0, -2)) + outputSuffix };
  }
  return {
    env,
    files: Object.fromEntries(texts.map(([file, text]) => [file, Buffer.from(text)])),
    cipher,
    receipts,
    deliverOnce,
    routeOf,
  };
}
