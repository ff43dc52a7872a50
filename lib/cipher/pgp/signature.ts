/** Checks a message's signatures (RFC 9580, sections 5.2 and 5.4). The library sees only packets that we made. */

import type { Key, SignaturePacket, VerifyMessageResult } from "openpgp";
import { MiB } from "../../contract/byte-count.ts";
import { type Bytes, CipherError } from "../cipher.ts";
import type { Allowance } from "./allowance.ts";
import { idsOf } from "./keys.ts";
import { configFor, type Library, loadLibrary, throughLibrary } from "./library.ts";
import { rethrowIfOurFault } from "./library-errors.ts";
import { writeLiteralData } from "./literal-data.ts";
import { packetOf, TAG } from "./packets.ts";
import { malformed, overLimit } from "./refusals.ts";
import { knowingIntendedRecipients, type Trust, whyInvalid } from "./validity.ts";

/** Each signature that is checked costs a hash of all the data. */
const MAX_CHECKED = 8;

/** The signature types for a binary file and for text. The others do not cover the data. */
const DATA_TYPES = [0, 1];

/** The bodies of a signature's packets. One that is announced before the data gets its `signature` after it. */
export interface SignaturePackets {
  readonly onePass?: Buffer;
  signature?: Buffer;
}

interface SignatureCheck {
  readonly claim: SignaturePackets;
  readonly onePass: Buffer;
  readonly issuer: string;
  readonly signer: Key;
}

interface Paired {
  readonly packet: SignaturePacket;
  readonly body: Buffer;
}

/** Passes `data` on, and fails at its end unless a listed key has signed it. Returns that key. */
export async function* verified(
  data: Bytes,
  claims: readonly SignaturePackets[],
  trust: Trust,
  allowance: Allowance,
): AsyncGenerator<Buffer, Key> {
  const library = await loadLibrary();
  const checks = await chooseChecks(library, claims, trust.pgpSigners);
  let signatures: (Paired | Error)[] = [];
  async function* charged(): Bytes {
    for await (const piece of data) {
      allowance.spendOnSignatures(checks.length, piece.length);
      yield piece;
    }
  }
  async function* message(): Bytes {
    yield* checks.map(({ onePass }) => packetOf(TAG.onePassSignature, onePass));
    yield* writeLiteralData(charged());
    signatures = await pairUp(library, checks, claims);
    // The library waits for a signature for each announcement, so a readable one stands in for any that is not.
    const standIn = signatures.find((each): each is Paired => !(each instanceof Error));
    if (!standIn) throw signatures[0];
    yield* signatures.map((each) => packetOf(TAG.signature, (each instanceof Error ? standIn : each).body)).reverse();
  }

  // gpg replaces a key's self-signature when it extends the key, so that may be newer than the message.
  const config = {
    ...configFor(library, trust.allowLegacy),
    allowInsecureVerificationWithReformattedKeys: true,
    additionalAllowedPackets: [knowingIntendedRecipients(library)],
  };
  let results: VerifyMessageResult["signatures"] = [];
  // We pass on the library's own output, so the signature covers exactly those bytes.
  yield* throughLibrary(
    message(),
    MiB,
    async (binaryMessage) => {
      const verificationKeys = checks.map(({ signer }) => signer);
      const read = await library.readMessage({ binaryMessage, config });
      // Dates are checked below, because the library would allow for skew by ending a signature's life early.
      const result = await library.verify({ message: read, verificationKeys, format: "binary", date: null, config });
      results = result.signatures.toReversed();
      return result.data;
    },
    unknownSignature,
  );

  let firstCause: string | undefined;
  for (const [index, { signer }] of checks.entries()) {
    const signature = signatures[index] as Paired | Error;
    if (signature instanceof Error) {
      firstCause ??= signature.message;
      continue;
    }
    const isGenuine = await results[index]?.verified.catch(rethrowIfOurFault);
    const cause = await whyInvalid(signature.packet, signer, isGenuine === true, trust);
    if (!cause) return signer;
    firstCause ??= cause;
  }
  throw new CipherError(`the message's signature is not valid: ${firstCause}`);
}

/** Signatures should come in the reverse order of their announcements, but some senders keep the same order. */
async function pairUp(
  library: Library,
  checks: readonly SignatureCheck[],
  claims: readonly SignaturePackets[],
): Promise<(Paired | Error)[]> {
  const unpaired = new Map<SignaturePackets, Paired | Error>();
  for (const claim of claims) {
    const body = claim.signature as Buffer;
    unpaired.set(
      claim,
      await readSignature(library, body).then(
        (packet) => ({ packet, body }),
        (error: Error) => error,
      ),
    );
  }
  const own = checks.map(({ claim }) => unpaired.get(claim) as Paired | Error);
  return checks.map(({ claim, onePass }, index) => {
    const fits = (other: SignaturePackets): boolean => {
      const each = unpaired.get(other);
      // The last byte only says whether another announcement follows.
      return (
        each !== undefined &&
        !(each instanceof Error) &&
        announcementOf(each.packet).subarray(0, -1).equals(onePass.subarray(0, -1))
      );
    };
    const match = [claim, ...claims].find(fits);
    const paired = match && unpaired.get(match);
    if (match) unpaired.delete(match);
    return paired ?? (own[index] instanceof Error ? own[index] : unknownSignature());
  });
}

async function chooseChecks(
  library: Library,
  claims: readonly SignaturePackets[],
  signers: readonly Key[],
): Promise<SignatureCheck[]> {
  if (claims.length === 0) throw new CipherError("the message is unsigned, and only signed messages are accepted");
  const issuers: string[] = [];
  const checks: SignatureCheck[] = [];
  let unreadable: unknown;
  for (const claim of claims) {
    try {
      const onePass = claim.onePass ?? announcementOf(await readSignature(library, claim.signature));
      const issuer = issuerOf(onePass);
      const signer = signers.find((key) => key.getKeyIDs().some((id) => id.toHex() === issuer));
      issuers.push(issuer);
      if (!signer) continue;
      if (!DATA_TYPES.includes(onePass.readUInt8(1))) {
        throw malformed("its signature is not of a kind that covers data");
      }
      if (!Object.values(library.enums.hash).includes(onePass.readUInt8(2))) throw unknownSignature();
      checks.push({ claim, onePass, issuer, signer });
    } catch (error) {
      unreadable ??= error;
    }
  }
  if (checks.length > MAX_CHECKED) throw overLimit(`it has more than ${MAX_CHECKED} signatures by the listed keys`);
  if (checks.length > 0) return checks;
  throw unreadable ?? new CipherError(`the message is signed by someone else: ${idsOf(issuers)}`);
}

/** Version 3 has a key ID. Version 6 has a salt, and then a fingerprint that starts with the key ID. */
function issuerOf(onePass: Buffer): string {
  const [version, , , , saltSize = 0] = onePass;
  if (version === 3 && onePass.length === 13) return onePass.toString("hex", 4, 12);
  if (version === 6 && onePass.length === saltSize + 38) return onePass.toString("hex", 5 + saltSize, 13 + saltSize);
  throw unknownSignature();
}

/** The one-pass packet that would have stood for a signature that is placed before the data. */
function announcementOf(signature: SignaturePacket): Buffer {
  const { version, signatureType, hashAlgorithm, publicKeyAlgorithm, issuerKeyID, issuerFingerprint } = signature;
  const { salt } = signature as { salt?: Uint8Array };
  const issuer =
    salt && issuerFingerprint ? [salt.length, ...salt, ...issuerFingerprint] : Buffer.from(issuerKeyID.toHex(), "hex");
  return Buffer.from([
    version === 6 ? 6 : 3,
    signatureType,
    hashAlgorithm,
    publicKeyAlgorithm,
    ...issuer,
    1,
  ] as number[]);
}

async function readSignature(library: Library, body: Buffer = Buffer.alloc(0)): Promise<SignaturePacket> {
  if (body[0] === 2 || body[0] === 3) {
    throw new CipherError(
      "the message has a version 3 signature, which we cannot check; the sender should make version 4 signatures (gpg --no-force-v3-sigs)",
    );
  }
  const binarySignature = new Uint8Array(packetOf(TAG.signature, body));
  const [packet] = (await library.readSignature({ binarySignature }).catch(() => undefined))?.packets ?? [];
  if (packet instanceof library.SignaturePacket) return packet;
  throw unknownSignature();
}

function unknownSignature(): Error {
  return new CipherError("the message's signature is not valid, or is of a kind that we cannot check");
}
