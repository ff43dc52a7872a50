import { identityToRecipient } from "age-encryption";
import { ageCipher, ageOpener } from "./age/age.ts";
import { AGE_MAGIC } from "./age/header.ts";
import { type Cipher, CipherError, type Label, MissingKeyError, type Opener, type Peek } from "./cipher.ts";
import { findKey, xor, xorCipher } from "./xor/xor.ts";

/** The keys that a person has to hand, of either cipher. */
export interface Keyring {
  readonly xorKeys: readonly Buffer[];
  readonly limit?: number;
  readonly recipients: readonly string[];
  readonly identities: readonly string[];
}

/** An identity stands for its own recipient when no other is named. */
export async function recipientsOf({ recipients, identities }: Keyring): Promise<readonly string[]> {
  return recipients.length > 0 ? recipients : Promise.all(identities.map(identityToRecipient));
}

export async function cipherFor(keyring: Keyring): Promise<Cipher> {
  const [key] = keyring.xorKeys;
  return key ? xorCipher(async () => [key], { limit: keyring.limit }) : ageCipher(await recipientsOf(keyring));
}

/** Opens a stored object, whose label names its cipher and key. */
export async function openLabelled(label: Label, keyring: Keyring, peek: Peek): Promise<Opener> {
  if (label.cipher === "age") return openAge(keyring, peek);
  if (label.cipher !== "xor") throw new CipherError(`unknown cipher "${label.cipher}"; upgrade bucket-cipher`);
  const key = findKey(keyring.xorKeys, label.keyId);
  if (!key) throw new MissingKeyError(`needs the XOR key with id ${label.keyId}, which is not in the key text; add it`);
  return xor(key, label);
}

/** Opens a bare file. XOR output has no mark of its own, so all that is not age gets the first XOR key. */
export async function openUnlabelled(keyring: Keyring, peek: Peek): Promise<Opener> {
  const [key] = keyring.xorKeys;
  const isAge = !key || (await peek(AGE_MAGIC.length)).toString("latin1") === AGE_MAGIC;
  return isAge ? openAge(keyring, peek) : xor(key, { limit: keyring.limit });
}

function openAge({ identities }: Keyring, peek: Peek): Promise<Opener> {
  if (identities.length === 0) throw new MissingKeyError("this is encrypted with age; give an identity file with -i");
  return ageOpener(peek, identities);
}
