/** Finds a message's session key among its public-key encrypted session key packets (RFC 9580, section 5.1). */

import { randomBytes } from "node:crypto";
import type { KeyID, Message, PartialConfig, PrivateKey, SessionKey, SignaturePacket } from "openpgp";
import { CipherError, MissingKeyError } from "../cipher.ts";
import { idsOf, nameOfKey } from "./keys.ts";
import { configFor, LEGACY_ADVICE, type Library, loadLibrary } from "./library.ts";
import { refusalIn, rethrowIfOurFault } from "./library-errors.ts";
import { packetOf, TAG } from "./packets.ts";
import { unreadableCipher } from "./refusals.ts";

/** 3DES, CAST5, Blowfish, the three sizes of AES, and Twofish. */
const READABLE_CIPHERS = [2, 3, 4, 7, 8, 9, 10];

interface Recipient {
  readonly message: Message<Uint8Array>;
  readonly id: KeyID;
}

/** Finds the session key, given the packets' bodies. */
export async function findSessionKey(
  bodies: readonly Buffer[],
  keys: readonly PrivateKey[],
  allowLegacy?: boolean,
): Promise<SessionKey> {
  const library = await loadLibrary();
  const config = configFor(library, allowLegacy);
  const recipients = await readSessionKeyPackets(bodies);
  if (recipients.length === 0) {
    throw new CipherError("the message is encrypted to a kind of key that we cannot read, or is damaged");
  }

  let refusal: Error | undefined;
  let hasOurKeyFailed = false;
  for (const { message, id } of recipients) {
    const isHidden = !/[^0]/.test(id.toHex());
    const candidates = keys.filter((key) => isHidden || key.getKeys(id).length > 0);
    const usable: PrivateKey[] = [];
    for (const key of candidates) {
      const why = await whyUnusable(library, key, id, config);
      if (!why) usable.push(acceptingEveryCipher(key));
      else if (!isHidden) refusal ??= new CipherError(`the message is encrypted to ${idsOf([id])}, ${why}`);
    }
    if (usable.length === 0) continue;

    try {
      return (await library.decryptSessionKeys({ message, decryptionKeys: usable, config }))[0] as SessionKey;
    } catch (error) {
      rethrowIfOurFault(error);
      refuseIfUnreadable(message, error as Error);
    }
    hasOurKeyFailed ||= !isHidden;
  }
  // A wrong key fails at the integrity check, so that bad padding cannot be told from any other damage.
  if (hasOurKeyFailed) return { algorithm: "aes256", data: randomBytes(32) };
  const ids = idsOf(recipients.map(({ id }) => id));
  throw refusal ?? new MissingKeyError(`the message is encrypted to ${ids}, and none of the private keys fits`);
}

/** The library checks a packet's cipher only once it has decrypted the packet, and found its checksum right. */
function refuseIfUnreadable(message: Message<Uint8Array>, error: Error): void {
  const { sessionKeyAlgorithm: cipher } = message.packets[0] as { sessionKeyAlgorithm?: number | null };
  if (cipher && !READABLE_CIPHERS.includes(cipher)) throw unreadableCipher(cipher);
  // It has no name for Camellia, and does not say which number it met.
  if (refusalIn(error) === "unknown algorithm") throw unreadableCipher();
}

export async function readSessionKeyPackets(bodies: readonly Buffer[]): Promise<Recipient[]> {
  const library = await loadLibrary();
  return (await Promise.all(bodies.map((body) => readRecipient(library, body)))).flat();
}

/** Another recipient's packet may be of a kind that the library does not know. */
async function readRecipient({ readMessage }: Library, body: Buffer): Promise<Recipient[]> {
  try {
    const binaryMessage = new Uint8Array(packetOf(TAG.publicKeySessionKey, body));
    const message = await readMessage({ binaryMessage, config: { enforceGrammar: false } });
    return message.getEncryptionKeyIDs().flatMap((id) => (id ? [{ message, id }] : []));
  } catch {
    return [];
  }
}

async function whyUnusable(
  library: Library,
  key: PrivateKey,
  id: KeyID,
  config: PartialConfig,
): Promise<string | undefined> {
  const decryptsUnder = async (settings: PartialConfig): Promise<boolean> => {
    const found = await key
      .getDecryptionKeys(id, null, undefined, { ...library.config, ...settings })
      .catch((error) => {
        rethrowIfOurFault(error);
        return [];
      });
    return found.some(({ keyPacket }) => keyPacket.isDecrypted());
  };
  if (await decryptsUnder(config)) return undefined;
  if (await decryptsUnder({ ...config, allowInsecureDecryptionWithSigningKeys: true })) {
    const subkey = await key.getEncryptionKey().catch(() => undefined);
    const right = subkey ? `its subkey, ${idsOf([subkey.getKeyID()])}` : "a key for encrypting";
    return `which is our signing key; the sender should use ${right}, or else ${LEGACY_ADVICE}`;
  }
  if (await decryptsUnder(configFor(library, true))) return `which is a weak or outdated key; ${LEGACY_ADVICE}`;
  return `but our copy of ${nameOfKey(key)} cannot decrypt with that part; export it again, with all its private subkeys`;
}

/** The library refuses a cipher that is not among the key's preferences, but old software ignores those. */
function acceptingEveryCipher(key: PrivateKey): PrivateKey {
  for (const signature of key.toPacketList().filterByTag(TAG.signature) as unknown as SignaturePacket[]) {
    const asked = signature.preferredSymmetricAlgorithms ?? [];
    signature.preferredSymmetricAlgorithms = [...new Set([...asked, ...READABLE_CIPHERS])];
  }
  return key;
}
