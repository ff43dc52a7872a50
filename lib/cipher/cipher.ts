/** What the rest of the code knows about ciphers. */
import { createHash } from "node:crypto";
import { aboutCipher, NO_CIPHER } from "../contract/ciphers.ts";
import type { Action } from "../contract/environment.ts";
import { PermanentError } from "../contract/errors.ts";

/** Bytes in order, in pieces of any size. Whoever receives a piece owns it, and may overwrite or free it. */
export type Bytes = AsyncIterable<Buffer>;

/** Returns an object's first `length` bytes, or all of it if it is shorter. */
export type Peek = (length: number) => Promise<Buffer>;

export type Direction = "encrypt" | "decrypt";

/** What a reader needs in order to choose the cipher and the key. Nothing in it is secret. */
export interface Label {
  readonly cipher: string;
  readonly keyId: string;
  readonly limit?: number;
  /** The secret that held the key. */
  readonly keySecret?: string;
  /** Absent if it is not OpenPGP, or not known. */
  readonly pgp?: PgpLabel;
}

export interface PgpLabel {
  /** The parts of the recipients' keys that it is encrypted to, as `subkeysOf` writes them. */
  readonly subkeys: string;
  /** The fingerprint of the key that signed it. */
  readonly signer?: string;
  readonly isArmored: boolean;
}

/** The label of whatever has been decrypted. */
export const PLAINTEXT: Label = { cipher: NO_CIPHER, keyId: "none" };

/** Ciphertext is a header, and then each chunk of plaintext followed by its tag. */
export interface Layout {
  readonly headerSize: number;
  readonly chunkSize: number;
  readonly tagSize: number;
}

/** Places a stream within its object. */
export interface Position {
  /** Plaintext bytes that come before the stream: a multiple of the chunk size. */
  readonly offset: number;
  /** Whether the stream runs to the object's end. If not, it stops at a chunk boundary. */
  readonly reachesEnd: boolean;
}

/** Converts one object a range at a time, in any order and in any process. The result's size is known in advance. */
export interface Ranged {
  readonly kind: "ranged";
  readonly direction: Direction;
  /** Describes the result. */
  readonly label: Label;
  /** The cipher that it decrypts, if any. */
  readonly opens?: string;
  readonly layout: Layout;
  /** The input's layout, if it encrypts what is itself encrypted. */
  readonly sourceLayout?: Layout;
  /** Encrypting at offset 0 yields the header first. Decrypting takes chunks only, without the header. */
  apply(input: Bytes, at: Position): Bytes;
  /** Lets `Cipher.resume` rebuild this conversion elsewhere. It may hold key material. */
  ticket(): string;
}

/** Converts one object from its first byte to its last. Nothing that it yields can be trusted until it has ended. */
export interface Serial {
  readonly kind: "serial";
  readonly direction: Direction;
  readonly label: Label;
  readonly opens?: string;
  apply(input: Bytes, run?: SerialRun): Bytes;
}

export interface SerialRun {
  /** The conversion throws a `TooLargeError` once it has done more work than this many plain bytes would take. */
  readonly maxSize?: number;
  /** Is called with the fingerprint of the listed key that has signed the input. */
  onSigner?(fingerprint: string): void;
}

export type Conversion = Ranged | Serial;

/** The object that is about to be converted. */
export interface Subject {
  /** What the result will be called. */
  readonly name: string;
  /** What the plaintext is called, for a format that records it. */
  readonly fileName?: string;
  /** Not known for a pipe. */
  readonly size?: number;
  readonly peek: Peek;
  /** Present if this is one of our own outputs, with its metadata. */
  readonly label?: Label;
}

/** What a cipher's results are encrypted to at present. */
export interface Target {
  readonly label: Label;
  /** Public keys, their fingerprints or a KMS key's ARN. */
  readonly recipients?: readonly string[];
}

export interface Expiry {
  readonly key: string;
  readonly daysLeft: number;
}

export interface Cipher {
  readonly action: Action;
  /** Never give one conversion two different plaintexts for the same position. */
  begin(subject: Subject): Promise<Conversion>;
  /** Returns undefined if the ticket's cipher or key is no longer available. */
  resume(ticket: string): Promise<Ranged | undefined>;
  target(fresh?: boolean): Promise<Target>;
  /** When each of the cipher's keys expires, for those that do. */
  expiries?(): Promise<Expiry[]>;
}

/** Gets keys, from a cache unless `fresh` ones are asked for. Unchanged keys come back as the same object. */
export type KeyLoader<Keys> = (fresh?: boolean) => Promise<Keys>;

/** An unusable key or ciphertext. The message quotes neither. */
export class CipherError extends PermanentError {
  override name = "CipherError";
}

/** Bytes that have failed a check. Any other refusal leaves open that the file is sound. */
export class DamagedError extends CipherError {}

/** The ciphertext may well be intact, but none of the given keys is its key. */
export class MissingKeyError extends CipherError {}

/** The ciphertext may well be intact, but it inflates past the limit, or is too slow for its size. */
export class TooLargeError extends CipherError {}

/** Whether the same private keys decrypt both. */
export function isSameKey(a: Label, b: Label): boolean {
  return a.cipher === b.cipher && a.keyId === b.keyId && a.limit === b.limit && a.pgp?.subkeys === b.pgp?.subkeys;
}

export function keyId(key: Buffer | string): string {
  return createHash("sha256").update("bucket-cipher key id\n").update(key).digest("hex").slice(0, 16);
}

export function isConfidential({ cipher }: Label): boolean {
  return aboutCipher(cipher).isConfidential;
}
