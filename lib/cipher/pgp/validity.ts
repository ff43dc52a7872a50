/** Whether a signature is acceptable, once it has verified. */
import type { Key, PrivateKey, SignaturePacket } from "openpgp";
import { nameOfKey, whyUnusableOn } from "./keys.ts";
import { configFor, LEGACY_ADVICE, type Library, loadLibrary } from "./library.ts";

/** A sender's clock may be ahead of ours. */
const CLOCK_SKEW_MS = 3_600_000;

/** The field in which a signer names whom the message is for (RFC 9580, section 5.2.3.36). */
const INTENDED_RECIPIENT = 35;

export interface Trust {
  /** If there are any, one of them must have signed. */
  readonly pgpSigners: readonly Key[];
  /** Our own private keys. */
  readonly pgpKeys: readonly PrivateKey[];
  readonly allowLegacy?: boolean;
}

/** The library does not know that field, and would refuse it when it is marked critical. We check it ourselves. */
export function knowingIntendedRecipients({ SignaturePacket }: Library): typeof SignaturePacket {
  return class extends SignaturePacket {
    override verify(...args: Parameters<SignaturePacket["verify"]>): Promise<void> {
      this.unknownSubpackets = this.unknownSubpackets.filter(({ type }) => type !== INTENDED_RECIPIENT);
      return super.verify(...args);
    }
  };
}

export async function whyInvalid(
  signature: SignaturePacket,
  signer: Key,
  isGenuine: boolean,
  trust: Trust,
): Promise<string | undefined> {
  if (await isRevoked(signer, signature)) return `${nameOfKey(signer)} is revoked`;
  if (!isGenuine) return whyNotGenuine(signature, signer, trust);
  if (Number(signature.created) > Date.now() + CLOCK_SKEW_MS)
    return "it is dated in the future; the sender should check their clock";
  if (Number(signature.getExpirationTime()) <= Date.now()) return "it has expired";

  // Whoever got a signed file could encrypt it again to us, and pass it off as meant for us.
  const fields = signature.unknownSubpackets.filter(({ type }) => type === INTENDED_RECIPIENT);
  const intended = fields.map(({ body }) => Buffer.from(body).toString("hex", 1, 33));
  const ours = trust.pgpKeys.flatMap((key) => key.getKeys()).map((part) => part.getFingerprint());
  if (intended.length === 0 || intended.some((fingerprint) => ours.includes(fingerprint))) return undefined;
  return `it was intended for OpenPGP key ${intended.slice(0, 10).join(", ").toUpperCase()}, and not for ours`;
}

async function whyNotGenuine(signature: SignaturePacket, signer: Key, { allowLegacy }: Trust): Promise<string> {
  const library = await loadLibrary();
  const { issuerKeyID, hashAlgorithm } = signature;
  const created = signature.created as Date;
  const { rejectMessageHashAlgorithms: weak } = { ...library.config, ...configFor(library, allowLegacy) };
  if (hashAlgorithm === library.enums.hash.sha1 && weak.has(hashAlgorithm)) return `it uses SHA-1; ${LEGACY_ADVICE}`;
  if (hashAlgorithm !== null && weak.has(hashAlgorithm)) return "it uses MD5 or RIPEMD; the sender should use SHA-256";
  if (created < signer.getCreationTime()) return "it is dated before its key was made";
  const [then, today] = await Promise.all(
    [created, new Date()].map((date) => whyUnusableOn(date, signer, "sign", allowLegacy, issuerKeyID)),
  );
  return then && today
    ? `${nameOfKey(signer)} ${then}`
    : "it does not match the data, or has a critical field that we do not know";
}

/** Any revocation counts, whatever its date and reason, because the signer chooses a signature's date. */
async function isRevoked(signer: Key, { issuerKeyID }: SignaturePacket): Promise<boolean> {
  const [none, anyDate] = [undefined as never, null as never];
  const parts = [signer, ...signer.getSubkeys(issuerKeyID)];
  return (await Promise.all(parts.map((part) => part.isRevoked(none, none, anyDate)))).includes(true);
}
