/**
 * Keeps memory flat whatever a message holds. The library streams a message's data, but it keeps all else that
 * it reads, and after an error it keeps the rest of the message too.
 */
import type { PartialConfig } from "openpgp";
import { MiB } from "../../contract/byte-count.ts";
import { CipherError } from "../cipher.ts";
import type { Library } from "./library.ts";

/** Room for several AEAD chunks of 4 MiB, the most that the standard lets a sender use. */
const MAX_READ_AHEAD = 32 * MiB;

/** One block of bzip2 can inflate to 46 MB. */
const MAX_INFLATED_AHEAD = 96 * MiB;

const MAX_PACKETS = 200;

type PacketClass = new () => { read(body: unknown, config: unknown): unknown };

/** The standard has readers ignore packets with the tags 40 to 63. */
const IGNORABLE = Array.from({ length: 24 }, (_, index) => {
  return class {
    static readonly tag = 40 + index;
    read(): void {}
  };
});

export class Guard {
  #packets = 0;
  #readSinceOutput = 0;
  #output = 0;

  noteInput(bytes: number): void {
    this.#readSinceOutput += bytes;
    if (this.#readSinceOutput > MAX_READ_AHEAD) {
      throw new CipherError(
        "the message is damaged, nested too deeply or in chunks over 4 MiB: a long stretch yields no data",
      );
    }
  }

  noteOutput(bytes: number): void {
    this.#readSinceOutput = 0;
    this.#output += bytes;
  }

  config(library: Library): PartialConfig {
    const count = (): void => {
      if (++this.#packets > MAX_PACKETS) throw new Error("too many keys or signatures");
    };
    const counted = (Packet: PacketClass): PacketClass =>
      class extends Packet {
        override read(body: unknown, config: unknown): unknown {
          count();
          return super.read(body, config);
        }
      };
    // No packet that carries data may be listed, since the library does not check the order of those that are.
    const packets = [
      library.PublicKeyEncryptedSessionKeyPacket,
      library.SymEncryptedSessionKeyPacket,
      library.OnePassSignaturePacket,
      library.SignaturePacket,
      ...IGNORABLE,
    ] as unknown as PacketClass[];
    return {
      // The library compares against this as it inflates, so the limit can move with what has come out.
      maxDecompressedMessageSize: { valueOf: () => this.#output + MAX_INFLATED_AHEAD } as number,
      additionalAllowedPackets: packets.map(counted) as PartialConfig["additionalAllowedPackets"],
    };
  }
}
