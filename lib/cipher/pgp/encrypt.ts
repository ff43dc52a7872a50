import type { Key, PrivateKey } from "openpgp";
import { MiB } from "../../contract/byte-count.ts";
import { type Bytes, type Cipher, CipherError, type Target } from "../cipher.ts";
import { concatenate } from "../streams.ts";
import { writeArmor } from "./ascii-armor.ts";
import { checkUsable, encryptionIdOf, expiryOf, fingerprintOf } from "./keys.ts";
import { pgpLabel, subkeysOf } from "./label.ts";
import { configFor, loadLibrary, throughLibrary } from "./library.ts";
import { rethrowIfOurFault } from "./library-errors.ts";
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
  return {
    action: "encrypt",
    target: async () => targetOn(new Date(), await load()),
    async begin({ fileName = "" }) {
      // One date chooses the subkeys for the label and for the message.
      const [settings, date] = [await load(), new Date()];
      const { label } = await targetOn(date, settings);
      if (settings.signingKey) await checkUsable(settings.signingKey, "sign", settings.allowLegacy);
      const apply = (input: Bytes): Bytes => encrypt(input, fittedName(fileName), settings, date);
      return { kind: "serial", direction: "encrypt", label, apply };
    },
    resume: async () => undefined,
    async expiries() {
      const { recipients, signingKey, allowLegacy } = await load();
      const signing = signingKey ? [expiryOf(signingKey, "sign", allowLegacy)] : [];
      return Promise.all([...recipients.map((key) => expiryOf(key, "encrypt", allowLegacy)), ...signing]);
    },
  };
}

async function targetOn(date: Date, settings: PgpEncryption): Promise<Target> {
  const { recipients, signingKey, armor = false, allowLegacy } = settings;
  const ids: string[] = [];
  for (const key of recipients) ids.push(await encryptionIdOf(key, date, allowLegacy));
  const fingerprints = recipients.map(fingerprintOf);
  const pgp = { subkeys: subkeysOf(ids), signer: signingKey && fingerprintOf(signingKey), isArmored: armor };
  return { label: pgpLabel(fingerprints, pgp), recipients: fingerprints };
}

async function* encrypt(data: Bytes, fileName: string, settings: PgpEncryption, date: Date): Bytes {
  const { recipients, signingKey, allowLegacy } = settings;
  const library = await loadLibrary();
  const common = { encryptionKeys: [...recipients], date, config: configFor(library, allowLegacy) };
  const refuse = (error: Error): never => {
    rethrowIfOurFault(error);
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
