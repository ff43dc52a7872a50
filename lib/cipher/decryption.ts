/** Chooses how to decrypt an object: by its label if it has one, and otherwise by its first bytes. */
import { type CipherName, isCipherName } from "../contract/ciphers.ts";
import { ConflictError } from "../contract/errors.ts";
import { type AgeKeys, openAge, resumeAge } from "./age/age.ts";
import { AGE_ARMOR } from "./age/header.ts";
import { dearmor } from "./armor.ts";
import {
  type Bytes,
  type Cipher,
  CipherError,
  type Conversion,
  type KeyLoader,
  MissingKeyError,
  PLAINTEXT,
  type Serial,
  type Subject,
} from "./cipher.ts";
import { type Format, formatOf } from "./formats.ts";
import { Allowance } from "./pgp/allowance.ts";
import { decryptPgp } from "./pgp/decrypt.ts";
import { expiryOf, fingerprintOf } from "./pgp/keys.ts";
import type { Reading } from "./pgp/message.ts";
import { inTwoSteps } from "./pgp/refusals.ts";
import { NO_KEYS, type SecretKeys } from "./secret-keys.ts";
import { convertWhole, peekable } from "./streams.ts";
import { findKey, resumeXor, xor } from "./xor/xor.ts";

/** All the keys that can be used to decrypt. */
export interface Keyring extends SecretKeys, AgeKeys, Reading {
  /** For XOR output that has no label. */
  readonly limit?: number;
}

export const EMPTY_KEYRING: Keyring = { ...NO_KEYS, pgpSigners: [] };

type Ciphertext = Omit<Subject, "name"> & { readonly format?: Format };

const OPENERS: Record<CipherName, (ciphertext: Ciphertext, keyring: Keyring) => Promise<Conversion>> = {
  xor: beginXor,
  age: beginAge,
  pgp: beginPgp,
};

export async function beginDecrypting(
  { peek, label, size }: Omit<Subject, "name">,
  keyring: Keyring,
): Promise<Conversion> {
  const { xorKeys, pgpKeys } = keyring;
  const format = label && label.cipher !== "pgp" ? undefined : await formatOf(peek);
  // Data with no magic bytes goes to XOR, or else to the cipher that can best say what is wrong with it.
  const guess = xorKeys.length > 0 ? "xor" : pgpKeys.length > 0 ? "pgp" : "age";
  const cipher = label?.cipher ?? format?.cipher ?? guess;
  if (cipher === PLAINTEXT.cipher) {
    throw new CipherError("the file is not encrypted: its metadata says that it is a decrypted output");
  }
  if (cipher !== "pgp" && keyring.pgpSigners.length > 0) {
    throw new CipherError("the file is unsigned: only signed OpenPGP messages are accepted");
  }
  if (!isCipherName(cipher)) throw new CipherError(`unknown cipher "${cipher}"; upgrade bucket-cipher`);
  return OPENERS[cipher]({ peek, label, size, format }, keyring);
}

async function beginPgp({ label, size, format }: Ciphertext, keyring: Keyring): Promise<Conversion> {
  if (format?.wrapsMessage) throw inTwoSteps("encrypted", "signed");
  if (format?.armor && !["PGP MESSAGE", "PGP ARMORED FILE"].includes(format.armor)) {
    throw new CipherError("the file is not encrypted: it is an OpenPGP key, signature or signed text");
  }
  return serial("pgp", async function* (input, run) {
    const message = format?.armor ? dearmoredOnce(input, format.armor) : input;
    const signer = yield* decryptPgp(message, keyring, new Allowance(run?.maxSize, size), Boolean(format ?? label));
    if (signer) run?.onSigner?.(fingerprintOf(signer));
  });
}

async function beginAge({ peek, format }: Ciphertext, { identities, kmsUnwrap }: Keyring): Promise<Conversion> {
  const keys = { identities, kmsUnwrap };
  if (!format?.armor) return openAge(peek, keys);
  return serial("age", async function* (input) {
    const binary = peekable(dearmor(input, AGE_ARMOR));
    yield* convertWhole(await openAge(binary.peek, keys), binary.from(0));
  });
}

async function beginXor({ label }: Ciphertext, keyring: Keyring): Promise<Conversion> {
  const key = label ? findKey(keyring.xorKeys, label.keyId) : keyring.xorKeys[0];
  if (!key) {
    throw new MissingKeyError(`needs the XOR key with id ${label?.keyId}, which is not in the key text; add it`);
  }
  return xor("decrypt", key, label ?? keyring);
}

async function* dearmoredOnce(input: Bytes, armor: string): Bytes {
  const inside = peekable(dearmor(input, armor));
  if (String(await inside.peek(10)) === "-----BEGIN") throw inTwoSteps("armored", "armored again");
  yield* inside.from(0);
}

/** Decrypts a file or a pipe. */
export async function* decryptStream(source: Bytes, keyring: Keyring, label?: Subject["label"]): Bytes {
  const input = peekable(source);
  yield* convertWhole(await beginDecrypting({ peek: input.peek, label }, keyring), input.from(0));
}

/** Decrypts whatever arrives. */
export function decryptingCipher(load: KeyLoader<Keyring>): Cipher {
  /** A key that was added a moment ago must not be missed because of the cache. */
  async function rethrow(error: unknown, used: Keyring): Promise<never> {
    const hasNewKeys = error instanceof MissingKeyError && (await load(true)) !== used;
    throw hasNewKeys ? new ConflictError("the keys have changed") : error;
  }
  return {
    action: "decrypt",
    target: async () => ({ label: PLAINTEXT }),
    async begin(subject) {
      const keyring = await load();
      const conversion = await beginDecrypting(subject, keyring).catch((error) => rethrow(error, keyring));
      if (conversion.kind === "ranged") return conversion;
      return serial(conversion.opens, async function* (input, run) {
        try {
          yield* conversion.apply(input, run);
        } catch (error) {
          await rethrow(error, keyring);
        }
      });
    },
    resume: async (ticket) =>
      resumeAge("decrypt", ticket) ?? resumeXor("decrypt", ticket, async (fresh) => (await load(fresh)).xorKeys),
    async expiries() {
      const { pgpKeys, pgpSigners, allowLegacy } = await load();
      const signers = await Promise.all(pgpSigners.map((key) => expiryOf(key, "sign", allowLegacy)));
      // Our older keys are kept only for old files, so the newest alone counts.
      const ours = await Promise.all(pgpKeys.map((key) => expiryOf(key, "encrypt", allowLegacy)));
      return [...signers, ...ours.sort((a, b) => b.daysLeft - a.daysLeft).slice(0, 1)];
    },
  };
}

function serial(opens: string | undefined, apply: Serial["apply"]): Serial {
  return { kind: "serial", direction: "decrypt", label: PLAINTEXT, opens, apply };
}
