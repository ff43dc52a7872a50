import type { Key, PrivateKey } from "openpgp";
import { type Bytes, type Cipher, CipherError, keyId } from "../cipher.ts";
import { Feed } from "./feed.ts";
import { checkUsable, daysLeft } from "./keys.ts";
import { configFor, loadLibrary } from "./library.ts";

export interface PgpEncryption {
  readonly recipients: readonly Key[];
  readonly signingKey?: PrivateKey;
  readonly armor?: boolean;
  readonly allowLegacy?: boolean;
}

export function pgpCipher(load: () => Promise<PgpEncryption>): Cipher {
  return {
    direction: "encrypt",
    isConfidential: true,
    async begin() {
      const settings = await load();
      const { recipients, signingKey, allowLegacy } = settings;
      for (const key of recipients) await checkUsable(key, "encrypt", allowLegacy);
      if (signingKey) await checkUsable(signingKey, "sign", allowLegacy);
      const fingerprints = recipients.map((key) => key.getFingerprint()).sort();
      const label = { cipher: "pgp", keyId: keyId(fingerprints.join("\n")) };
      return { kind: "serial", direction: "encrypt", label, apply: (input) => encrypt(input, settings) };
    },
    resume: async () => undefined,
    async daysLeft() {
      const { recipients, signingKey, allowLegacy } = await load();
      const days = recipients.map((key) => daysLeft(key, "encrypt", allowLegacy));
      return Math.min(...(await Promise.all(signingKey ? [...days, daysLeft(signingKey, "sign", allowLegacy)] : days)));
    },
  };
}

async function* encrypt(input: Bytes, { recipients, signingKey, armor, allowLegacy }: PgpEncryption): Bytes {
  const library = await loadLibrary();
  const common = { encryptionKeys: [...recipients], config: configFor(library, allowLegacy) };
  const feed = new Feed(input);
  try {
    const sessionKey = await library.generateSessionKey(common);
    // A version 4 key may advertise the newer packet, SEIPDv2, which GnuPG cannot read.
    if (recipients.some((key) => key.keyPacket.version < 6)) delete sessionKey.aeadAlgorithm;
    const message = await library.createMessage({ binary: feed.stream });
    const format = (armor ? "armored" : "binary") as "binary";
    yield* feed.drain(await library.encrypt({ ...common, message, sessionKey, signingKeys: signingKey, format }));
  } catch (error) {
    throw feed.failure ?? new CipherError(`OpenPGP cannot encrypt to these keys: ${(error as Error).message}`);
  } finally {
    feed.close();
  }
}
