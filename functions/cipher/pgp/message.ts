/**
 * What lies inside the encryption (RFC 9580, section 10.3): signatures, one file, and the signatures that were
 * announced. Any of it may be compressed, once.
 */
import type { Key } from "openpgp";
import { MiB } from "../../contract/byte-count.ts";
import { ByteReader } from "../byte-reader.ts";
import type { Bytes } from "../cipher.ts";
import { discard } from "../streams.ts";
import type { Allowance } from "./allowance.ts";
import { decompress } from "./compressed-data.ts";
import { readLiteralData } from "./literal-data.ts";
import { isIgnorable, type Packet, type PacketLimits, readPacket, TAG } from "./packets.ts";
import { malformed, overLimit } from "./refusals.ts";
import { type Claim, type Trust, verified } from "./signature.ts";

const MAX_COMPRESSED_PADDING = 96 * MiB;

const ENCRYPTION_TAGS: number[] = [TAG.publicKeySessionKey, TAG.passphraseSessionKey, TAG.protectedData, TAG.ocbData];

export interface Bounds {
  readonly limits: PacketLimits;
  readonly allowance: Allowance;
}

/** Yields the file, and returns the listed key that signed it, if any are listed. */
export async function* readMessage(
  plaintext: Bytes,
  trust: Trust,
  bounds: Bounds,
): AsyncGenerator<Buffer, Key | undefined> {
  const { limits, allowance } = bounds;
  const packets = packetsIn(plaintext, bounds);
  const claims: Claim[] = [];
  let { value: packet } = await packets.next();
  for (; packet?.tag !== TAG.literalData; { value: packet } = await packets.next()) {
    if (packet?.tag === TAG.onePassSignature) claims.push({ onePass: await limits.hold(packet) });
    else if (packet?.tag === TAG.signature) claims.push({ signature: await limits.hold(packet) });
    else throw outOfPlace(packet);
  }

  async function* fileAndRest({ body }: Packet): Bytes {
    for await (const piece of readLiteralData(body)) {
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
  if (trust.pgpSigners.length > 0) return yield* verified(fileAndRest(packet), claims, trust);
  yield* fileAndRest(packet);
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
      if (!mayBeCompressed) throw overLimit("it may be compressed only once");
      mayBeCompressed = false;
      yield* packetsIn(decompress(packet.body, bounds.allowance), bounds, true);
    } else {
      yield packet;
    }
  }
  return undefined;
}

function outOfPlace(packet: Packet | undefined): Error {
  if (!packet) return malformed("it holds no file");
  if (ENCRYPTION_TAGS.includes(packet.tag)) return overLimit("it may be encrypted only once");
  return malformed(
    packet.tag === TAG.literalData ? "it holds more than one file" : "one of its packets is out of place",
  );
}
