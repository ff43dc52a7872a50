/** The outside of an encrypted message: session keys, one encrypted packet, and then nothing. */

import type { Key, SessionKey } from "openpgp";
import { MiB } from "../../contract/byte-count.ts";
import { isFiller, MORE_FOLLOWS } from "../armor.ts";
import { ByteReader } from "../byte-reader.ts";
import { type Bytes, CipherError, DamagedError } from "../cipher.ts";
import { discard } from "../streams.ts";
import { Allowance } from "./allowance.ts";
import { rethrowIfOurFault } from "./library-errors.ts";
import { holdsMessage, type Reading, readMessage } from "./message.ts";
import { isIgnorable, type Packet, PacketLimits, readPacket, TAG, tagOf } from "./packets.ts";
import { damaged, inTwoSteps } from "./refusals.ts";
import { openSeipdV1 } from "./seipd-v1.ts";
import { openChunks } from "./seipd-v2.ts";
import { findSessionKey, readSessionKeyPackets } from "./session-key.ts";

/** Enough for one block of bzip2. */
const MAX_WORK_TO_EXPLAIN = 16 * MiB;

interface Head {
  readonly sessionKeys: Buffer[];
  readonly encrypted: Packet;
  /** A signature around the encryption says nothing about the file, so it is skipped. */
  readonly isSigned: boolean;
}

/**
 * The integrity check and the signature come last, so the stream can still fail after its last byte.
 * Returns the listed key that signed the file, if any are listed.
 */
export async function* decryptPgp(
  input: Bytes,
  keys: Reading,
  allowance: Allowance,
  looksLikePgp: boolean,
): AsyncGenerator<Buffer, Key | undefined> {
  let hasInputFailed = false;
  async function* watched(): Bytes {
    try {
      yield* input;
    } catch (error) {
      hasInputFailed = true;
      throw error;
    }
  }
  const reader = new ByteReader(watched(), damaged);
  const limits = new PacketLimits();
  try {
    const { sessionKeys, encrypted, isSigned } = await readHead(reader, limits).catch((error) => {
      if (looksLikePgp || !(error instanceof CipherError)) throw error;
      throw new CipherError("the file is not encrypted, or not in a format that these keys are for");
    });
    const sessionKey = await findSessionKey(sessionKeys, keys.pgpKeys, keys.allowLegacy);
    const signer = yield* integrityFirst(decrypted(encrypted, sessionKey, allowance), (plaintext) =>
      readMessage(plaintext, keys, { limits, allowance }),
    );
    await readTail(reader, limits, isSigned);
    return signer;
  } catch (error) {
    if (hasInputFailed || error instanceof CipherError) throw error;
    rethrowIfOurFault(error);
    // A library has failed on these bytes, and would do so on every try.
    throw damaged();
  } finally {
    // A pending read may be slow, so this does not wait for it.
    reader.close().catch(() => {});
  }
}

/** The IDs of the keys that a message is encrypted to. It reads no further than it must. */
export async function recipientIdsIn(input: Bytes): Promise<string[]> {
  const reader = new ByteReader(input, damaged);
  try {
    const { sessionKeys } = await readHead(reader, new PacketLimits());
    return (await readSessionKeyPackets(sessionKeys)).map(({ id }) => id.toHex());
  } finally {
    await reader.close();
  }
}

async function readHead(reader: ByteReader, limits: PacketLimits): Promise<Head> {
  const sessionKeys: Buffer[] = [];
  const seen = new Set<number>();
  await reader.skipWhile((byte) => " \t\r\n".includes(String.fromCharCode(byte)));
  for (let packet = await readPacket(reader); packet; packet = await readPacket(reader)) {
    const { tag } = packet;
    limits.count();
    const hasPassphrase = seen.has(TAG.passphraseSessionKey);
    const isStart = sessionKeys.length === 0 && !hasPassphrase;
    seen.add(tag);
    if (tag === TAG.protectedData || tag === TAG.ocbData) {
      if (sessionKeys.length > 0) return { sessionKeys, encrypted: packet, isSigned: seen.has(TAG.onePassSignature) };
      throw hasPassphrase
        ? new CipherError("the message is encrypted with a passphrase, not to a public key")
        : damaged();
    }
    if (tag === TAG.unprotectedData) {
      throw new CipherError("the message has no integrity protection; the sender must turn on MDC (gpg --force-mdc)");
    }
    if (tag === TAG.publicKeySessionKey) sessionKeys.push(await limits.hold(packet));
    else if (isIgnorable(tag) || tag === TAG.passphraseSessionKey) await discard(packet.body);
    else if (!isStart) break;
    else if (tag === TAG.signature || tag === TAG.onePassSignature) await discard(packet.body);
    else throw (await wrapsMessage(packet, limits)) ? inTwoSteps("encrypted", "signed") : notEncrypted(tag);
    if (isStart && seen.has(TAG.signature) && (await reader.peek()) === undefined) throw notEncrypted(tag);
  }
  throw damaged();
}

function wrapsMessage(packet: Packet, limits: PacketLimits): Promise<boolean> {
  return holdsMessage(packet, { limits, allowance: new Allowance(MAX_WORK_TO_EXPLAIN) }).catch((error) => {
    if (!(error instanceof CipherError)) throw error;
    return false;
  });
}

function notEncrypted(tag: number): Error {
  const what =
    tag === TAG.privateKey || tag === TAG.publicKey ? "it is an OpenPGP key" : "at most, it is signed or compressed";
  return new CipherError(`the file is not encrypted: ${what}`);
}

async function* decrypted({ tag, body }: Packet, sessionKey: SessionKey, allowance: Allowance): Bytes {
  const reader = new ByteReader(body, damaged);
  const version = await reader.byte();
  if (tag === TAG.protectedData && version === 1) return yield* openSeipdV1(reader.rest(), sessionKey, allowance);
  if (version === (tag === TAG.ocbData ? 1 : 2)) return yield* openChunks(tag, reader, sessionKey.data, allowance);
  throw new CipherError("the message is damaged, or in a newer format than we can read");
}

/**
 * If `read` fails, a failed integrity check is reported in its place. Otherwise someone who alters a message would
 * learn from each error what their change had decrypted to.
 */
async function* integrityFirst<T>(
  plaintext: Bytes,
  read: (plaintext: Bytes) => AsyncGenerator<Buffer, T>,
): AsyncGenerator<Buffer, T> {
  const pieces = plaintext[Symbol.asyncIterator]();
  // Once the stream has failed it keeps throwing, so that no reader can take the failure for the end.
  let last: Promise<IteratorResult<Buffer>> | undefined;
  const next = (): Promise<IteratorResult<Buffer>> => (last = last ? last.then(() => pieces.next()) : pieces.next());
  const shared = { [Symbol.asyncIterator]: () => ({ next }) };
  try {
    return yield* read(shared);
  } catch (error) {
    await discard(shared);
    throw error;
  }
}

async function readTail(reader: ByteReader, limits: PacketLimits, isSigned: boolean): Promise<void> {
  for (;;) {
    await reader.skipWhile(isFiller);
    const first = await reader.peek();
    if (first === undefined) return;
    const tag = tagOf(first);
    // Text can look like one of the tags that are meant to be ignored, so only those that senders use are.
    const mayFollow =
      first >= 0x80 && (tag === TAG.padding || tag === TAG.marker || (isSigned && tag === TAG.signature));
    const packet = mayFollow ? await readPacket(reader) : undefined;
    if (!packet) throw new DamagedError(MORE_FOLLOWS);
    limits.count();
    await discard(packet.body);
  }
}
