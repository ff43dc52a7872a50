/** The errors that several layers share. Each is worded so that it can be forwarded to whoever sent the file. */
import { CipherError, DamagedError } from "../cipher.ts";

/** The one cause for whatever fails the integrity check. More detail would help an attacker who alters a message. */
export function damaged(): CipherError {
  return new DamagedError("the message is damaged or cut short: it fails its integrity check");
}

/** For what is wrong inside the encryption. It is reported only if the integrity check passes. */
export function malformed(why: string): CipherError {
  return new DamagedError(`the message was malformed or damaged before it was encrypted: ${why}`);
}

export function overLimit(why: string): CipherError {
  return new CipherError(`the message is nested too deeply or has too many parts: ${why}`);
}

/** A signature counts only inside the encryption, and as a part of the same message. */
export function inTwoSteps(first: string, second: string): CipherError {
  return new CipherError(
    `the message holds another, from two runs of gpg, as when a file is ${first} and then ${second}; the sender should run gpg once, on the plain file, to sign and encrypt in one step (gpg --sign --encrypt)`,
  );
}

const CIPHER_NAMES: Readonly<Record<number, string>> = {
  1: "IDEA",
  2: "3DES",
  3: "CAST5",
  4: "Blowfish",
  10: "Twofish",
  11: "Camellia-128",
  12: "Camellia-192",
  13: "Camellia-256",
};

export function unreadableCipher(id = 0): CipherError {
  const name = CIPHER_NAMES[id] ?? "Camellia or another rare cipher,";
  return new CipherError(
    `the message is encrypted with ${name} in a way that we cannot read; the sender should use AES`,
  );
}
