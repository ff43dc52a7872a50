import type { Key, PrivateKey } from "openpgp";
import { MiB } from "../../contract/byte-count.ts";
import { type Bytes, type Cipher, CipherError, keyId, type Serial, type Target } from "../cipher.ts";
import { concatenate } from "../streams.ts";
import { writeArmor } from "./ascii-armor.ts";
import { checkUsable, expiryOf, fingerprintOf } from "./keys.ts";
import { configFor, loadLibrary, throughLibrary } from "./library.ts";
import { fittedName, writeLiteralData } from "./literal-data.ts";
import { TAG, writePacket } from "./packets.ts";
import { sealSeipdV1 } from "./seipd-v1.ts";
import { sealSeipdV2 } from "./seipd-v2.ts";

export interface PgpEncryption {
  readonly recipients: readonly Key[];
  readonly signingKey?: PrivateKey;
  readonly armor?: boolean;
  readonly allowLegacy?: boolean;
}

export function pgpCipher(load: () => Promise<PgpEncryption>): Cipher {
  const target = async (): Promise<Target> => pgpTarget((await load()).recipients.map(fingerprintOf));
  return {
    action: "encrypt",
    isConfidential: true,
    target,
    async begin({ fileName = "" }) {
      const settings = await load();
      const { recipients, signingKey, allowLegacy } = settings;
      for (const key of recipients) await checkUsable(key, "encrypt", allowLegacy);
      if (signingKey) await checkUsable(signingKey, "sign", allowLegacy);
      const apply: Serial["apply"] = (input, run) => {
        if (signingKey) run?.onSigner?.(fingerprintOf(signingKey));
        return encrypt(input, fittedName(fileName), settings);
      };
      return { kind: "serial", direction: "encrypt", label: (await target()).label, apply };
    },
    resume: async () => undefined,
    async expiries() {
      const { recipients, signingKey, allowLegacy } = await load();
      const signing = signingKey ? [expiryOf(signingKey, "sign", allowLegacy)] : [];
      return Promise.all([...recipients.map((key) => expiryOf(key, "encrypt", allowLegacy)), ...signing]);
    },
  };
}

export function pgpTarget(fingerprints: readonly string[]): Target {
  const id = keyId(fingerprints.toSorted().join("\n").toLowerCase());
  return { label: { cipher: "pgp", keyId: id }, recipients: fingerprints };
}

async function* encrypt(data: Bytes, fileName: string, settings: PgpEncryption): Bytes {
  const { recipients, signingKey, allowLegacy } = settings;
  const library = await loadLibrary();
  const common = { encryptionKeys: [...recipients], config: configFor(library, allowLegacy) };
  const refuse = (error: Error): never => {
    throw new CipherError(`OpenPGP cannot encrypt to these keys: ${error.message}`);
  };
  const sessionKey = await library.generateSessionKey(common).catch(refuse);
  // A version 4 key may advertise the newer packet, SEIPDv2, which GnuPG cannot read.
  if (recipients.some((key) => key.keyPacket.version < 6)) delete sessionKey.aeadAlgorithm;
  const sessionKeys = await library.encryptSessionKey({ ...common, ...sessionKey, format: "binary" }).catch(refuse);

  const sign = async (binary: ReadableStream<Uint8Array>): Promise<unknown> => {
    const message = await library.createMessage({ binary, filename: fileName });
    const { encryptionKeys: recipientKeys, config } = common;
    const options = { message, signingKeys: signingKey as PrivateKey, recipientKeys, config };
    return library.sign({ ...options, format: "binary" }).catch(refuse);
  };
  const packets = signingKey ? throughLibrary(data, MiB, sign) : writeLiteralData(data, fileName);
  const seal = sessionKey.aeadAlgorithm ? sealSeipdV2 : sealSeipdV1;
  const message = concatenate(Buffer.from(sessionKeys), writePacket(TAG.protectedData, seal(packets, sessionKey.data)));
  // Old readers need the armor's checksum, and the standard forbids it with the newer packet.
  yield* settings.armor ? writeArmor(message, { withChecksum: !sessionKey.aeadAlgorithm }) : message;
}
