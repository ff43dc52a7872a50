/** Each refusal here is worded so that it can be forwarded to whoever sent the file. */
import type { DecryptMessageResult, Key, KeyID, Message, PartialConfig, PrivateKey, SessionKey } from "openpgp";
import { type Bytes, CipherError, MissingKeyError } from "../cipher.ts";
import { Feed, joinPieces } from "./feed.ts";
import { Guard } from "./guard.ts";
import { configFor, isLegacyRefusal, LEGACY_ADVICE, type Library, loadLibrary } from "./library.ts";

export interface PgpKeys {
  readonly pgpKeys: readonly PrivateKey[];
  /** If there are any, one of them must have signed. */
  readonly pgpSigners: readonly Key[];
  readonly allowLegacy?: boolean;
}

type Signatures = DecryptMessageResult["signatures"];

/** A sender's clock may be ahead of ours. */
const CLOCK_SKEW_MS = 3_600_000;

const EXPLANATIONS: [libraryWords: RegExp, ours: string][] = [
  [/Unexpected end of (packet|stream)/, "the message is cut short, or damaged"],
  [/non-preferred/, "the message uses a cipher that our key does not ask for; the sender should use AES"],
  [/too many keys or signatures/, "the message is nested too deeply: it has too many keys or signatures"],
  [/is stuck/, "the message is damaged or nested too deeply: its compressed data cannot be read"],
  [/Maximum decompressed/, "the message is damaged or malicious: it inflates without yielding data"],
  [
    /not allowed in this context: (compressed|sym|publicKeyEnc)/,
    "the message is nested too deeply, or damaged; it must be compressed at most once and encrypted once",
  ],
];

/** The integrity check and the signature come last, so the stream can still fail after its last byte. */
export async function* decryptPgp(
  input: Bytes,
  { pgpKeys, pgpSigners, allowLegacy }: PgpKeys,
  looksLikePgp: boolean,
): Bytes {
  const library = await loadLibrary();
  const guard = new Guard();
  const config = { ...configFor(library, allowLegacy), ...guard.config(library), allowUnauthenticatedStream: true };
  const feed = new Feed(input, (piece) => guard.noteInput(piece.length));
  try {
    const message = await feed.answer(library.readMessage({ binaryMessage: feed.stream, config })).catch((error) => {
      throw looksLikePgp
        ? error
        : new CipherError("the file is not encrypted, or not in a format that these keys are for");
    });
    const sessionKeys = await sessionKeyOf(library, message, pgpKeys, config);
    const packet = message.packets.at(-1) as unknown as { encrypted: ReadableStream<Uint8Array> };
    packet.encrypted = joinPieces(packet.encrypted);
    const decrypting = library.decrypt({
      message,
      sessionKeys,
      verificationKeys: [...pgpSigners],
      format: "binary",
      date: new Date(Date.now() + CLOCK_SKEW_MS),
      config,
    });
    const { data, signatures } = await feed.answer(decrypting);
    // Left alone, these would reject unhandled and end the process.
    for (const { verified, signature } of signatures) void Promise.allSettled([verified, signature]);
    const trusted = pgpSigners.length > 0 ? bySigners(signatures, pgpSigners) : undefined;
    for await (const piece of feed.drain(data)) {
      guard.noteOutput(piece.length);
      yield piece;
    }
    if (trusted) await feed.answer(checkSignatures(trusted));
  } catch (error) {
    throw feed.failure ?? (error instanceof CipherError ? error : new CipherError(explain(error as Error)));
  } finally {
    feed.close();
  }
}

async function sessionKeyOf(
  { enums, decryptSessionKeys }: Library,
  message: Message<ReadableStream<Uint8Array>>,
  keys: readonly PrivateKey[],
  config: PartialConfig,
): Promise<SessionKey> {
  const has = (...tags: number[]): boolean => message.packets.filterByTag(...tags).length > 0;
  if (has(enums.packet.symmetricallyEncryptedData)) {
    throw new CipherError("the message has no integrity protection; the sender must turn on MDC (gpg --force-mdc)");
  }
  if (!has(enums.packet.symEncryptedIntegrityProtectedData, enums.packet.aeadEncryptedData)) {
    throw new CipherError("the file is not encrypted: at most, it is signed or compressed");
  }
  const ids = message.getEncryptionKeyIDs();
  if (ids.length === 0) throw new CipherError("the message is encrypted with a passphrase, not to a public key");
  const missing = new MissingKeyError(`the message is encrypted to ${listOf(ids)}, and no private key at hand fits`);
  const isNamed = ids.some((id) => isOneOf(keys, id) && /[^0]/.test(id.toHex()));
  try {
    // With several, the library would keep a copy of the message for each.
    const [first] = await decryptSessionKeys({ message, decryptionKeys: [...keys], config });
    return first as SessionKey;
  } catch (error) {
    throw isNamed || /non-preferred/.test((error as Error).message) ? error : missing;
  }
}

function bySigners(signatures: Signatures, signers: readonly Key[]): Signatures {
  if (signatures.length === 0) throw new CipherError("the message is unsigned, and only signed messages are accepted");
  const trusted = signatures.filter(({ keyID }) => isOneOf(signers, keyID));
  if (trusted.length > 0) return trusted;
  throw new CipherError(`the message is signed by someone else: ${listOf(signatures.map(({ keyID }) => keyID))}`);
}

async function checkSignatures(signatures: Signatures): Promise<void> {
  await Promise.any(signatures.map(({ verified }) => verified)).catch(({ errors: [error] }: AggregateError) => {
    const advice = isLegacyRefusal(error) ? `; ${LEGACY_ADVICE}` : "";
    throw new CipherError(`the message's signature is not valid (${(error as Error).message})${advice}`);
  });
}

/** The library's own words are not passed on, since they can quote decrypted bytes. */
function explain(error: Error): string {
  const known = EXPLANATIONS.find(([pattern]) => pattern.test(error.message));
  if (known) return known[1];
  if (isLegacyRefusal(error)) return `the message is for a weak or outdated key; ${LEGACY_ADVICE}`;
  return "the message is damaged: it fails its integrity check, or cannot be parsed";
}

function isOneOf(keys: readonly Key[], id: KeyID): boolean {
  return keys.some((key) => key.getKeys(id).length > 0);
}

function listOf(ids: KeyID[]): string {
  return ids
    .slice(0, 10)
    .map((id) => (/[^0]/.test(id.toHex()) ? `key ID ${id.toHex().toUpperCase()}` : "a hidden key"))
    .join(", ");
}
