/**
 * What lies inside the encryption (RFC 9580, section 10.3): signatures, one file, and the signatures that were
 * announced. Any of it may be compressed, once.
 */
import type { Key } from "openpgp";
import { MiB } from "../../contract/byte-count.ts";
import { isFiller } from "../armor.ts";
import { ByteReader } from "../byte-reader.ts";
import type { Bytes } from "../cipher.ts";
import { formatOf } from "../formats.ts";
import { discard, peekable } from "../streams.ts";
import type { Allowance } from "./allowance.ts";
import { decompress } from "./compressed-data.ts";
import { startsLikeOpenPgp } from "./first-packet.ts";
import { readLiteralData, withUnixLineEnds } from "./literal-data.ts";
import { isIgnorable, type Packet, type PacketLimits, readPacket, TAG } from "./packets.ts";
import { inTwoSteps, malformed, overLimit } from "./refusals.ts";
import { type SignaturePackets, verified } from "./signature.ts";
import type { Trust } from "./validity.ts";

const MAX_COMPRESSED_PADDING = 96 * MiB;

const MORE_THAN_ONE_FILE = "it holds more than one file";

const ENCRYPTION_TAGS: number[] = [TAG.publicKeySessionKey, TAG.passphraseSessionKey, TAG.protectedData, TAG.ocbData];

export interface Reading extends Trust {
  /** `lf` gives a text-mode message Unix line ends. */
  readonly lineEnds?: "keep" | "lf";
}

export interface Bounds {
  readonly limits: PacketLimits;
  readonly allowance: Allowance;
  hasFile?: boolean;
}

/** Yields the file, and returns the listed key that signed it, if any are listed. */
export async function* readMessage(
  plaintext: Bytes,
  trust: Reading,
  bounds: Bounds,
): AsyncGenerator<Buffer, Key | undefined> {
  const { limits, allowance } = bounds;
  const packets = packetsIn(plaintext, bounds);
  const claims: SignaturePackets[] = [];
  let { value: packet } = await packets.next();
  for (; packet?.tag !== TAG.literalData; { value: packet } = await packets.next()) {
    if (packet?.tag === TAG.onePassSignature) claims.push({ onePass: await limits.hold(packet) });
    else if (packet?.tag === TAG.signature) claims.push({ signature: await limits.hold(packet) });
    else throw outOfPlace(packet);
  }

  let isText = false;
  async function* fileAndRest({ body }: Packet): AsyncGenerator<Buffer, undefined> {
    for await (const piece of readLiteralData(body, () => (isText = true))) {
      allowance.spend(piece.length);
      yield piece;
    }
    const announced = claims.filter(({ onePass }) => onePass);
    for await (const packet of packets) {
      const claim = announced.pop();
      if (!claim || packet.tag !== TAG.signature) throw outOfPlace(packet);
      claim.signature = await limits.hold(packet);
    }
    if (announced.length > 0) throw malformed("a signature that it announces is missing");
  }
  const mustBeSigned = trust.pgpSigners.length > 0;
  if (mustBeSigned && claims.length === 0 && (await holdsMessage(packet, bounds)))
    throw inTwoSteps("signed", "encrypted");
  const file = mustBeSigned ? verified(fileAndRest(packet), claims, trust, allowance) : fileAndRest(packet);
  return yield* trust.lineEnds === "lf" ? withUnixLineEnds<Key | undefined>(file, () => isText) : file;
}

/** Whether the file in a literal or compressed packet is itself OpenPGP. It uses the packet up. */
export async function holdsMessage(packet: Packet, bounds: Bounds): Promise<boolean> {
  for await (const { tag, body } of packet.tag === TAG.compressedData ? inflated(packet, bounds) : [packet]) {
    if (tag === TAG.literalData) return (await formatOf(peekable(readLiteralData(body)).peek))?.cipher === "pgp";
    await discard(body);
  }
  return false;
}

/** The packets in a compressed one, and any that follow the compressed stream within it. */
async function* inflated({ body, isEndless }: Packet, bounds: Bounds): AsyncGenerator<Packet, undefined> {
  let rest: Bytes | undefined;
  async function* contents(): Bytes {
    rest = yield* decompress(body, bounds.allowance);
  }
  yield* packetsIn(contents(), bounds, true);
  const after = peekable(rest as Bytes);
  const start = await after.peek(4096);
  // Sequoia pads a message here. A packet with no length has no room for that: what follows is the next packet.
  const isPadding = isEndless ? start.every(isFiller) && start.length < 4096 : !startsLikeOpenPgp(start);
  if (isPadding) await discard(after.from(0));
  else yield* packetsIn(after.from(0), bounds, true);
  return undefined;
}

/** The packets that matter, with a compressed one replaced by those in it. */
async function* packetsIn(bytes: Bytes, bounds: Bounds, isInflated = false): AsyncGenerator<Packet, undefined> {
  const reader = new ByteReader(bytes, () => malformed("one of its packets is cut short"));
  let mayBeCompressed = !isInflated;
  let padding = 0;
  while ((await reader.peek()) !== undefined) {
    const packet = await readPacket(reader);
    if (!packet) throw malformed("it holds something that is not a packet");
    bounds.limits.count();
    if (isIgnorable(packet.tag)) {
      await discard(packet.body, (size) => {
        padding += size;
        if (isInflated && padding > MAX_COMPRESSED_PADDING) {
          throw malformed("it inflates to more than 96 MiB of padding");
        }
      });
    } else if (packet.tag === TAG.compressedData) {
      if (!mayBeCompressed)
        throw bounds.hasFile ? malformed(MORE_THAN_ONE_FILE) : overLimit("it may be compressed only once");
      mayBeCompressed = false;
      yield* inflated(packet, bounds);
    } else {
      bounds.hasFile ||= packet.tag === TAG.literalData;
      yield packet;
    }
  }
  return undefined;
}

function outOfPlace(packet: Packet | undefined): Error {
  if (!packet) return malformed("it holds no file");
  if (ENCRYPTION_TAGS.includes(packet.tag)) return overLimit("it may be encrypted only once");
  return malformed(packet.tag === TAG.literalData ? MORE_THAN_ONE_FILE : "one of its packets is out of place");
}
