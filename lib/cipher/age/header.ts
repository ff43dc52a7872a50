import { hkdfSync, randomBytes } from "node:crypto";
import { Decrypter, Encrypter, type Identity, type Recipient } from "age-encryption";
import { CipherError, DamagedError, MissingKeyError, type Peek } from "../cipher.ts";
import { asRoughText } from "../text.ts";
import { KMS_STANZA } from "./kms.ts";

export const AGE_ARMOR = "AGE ENCRYPTED FILE";
const AGE_MAGIC = "age-encryption.org/v1";
const MAX_HEADER_SIZE = 256 * 1024;
const TOO_LARGE = "the age header is larger than the 256 KiB allowed";
const FIRST_PEEK_SIZE = 4096;
const NONCE_SIZE = 16;

export interface AgeHeader {
  /** All that precedes the first chunk: the text header, then the payload's nonce. */
  readonly bytes: Buffer;
  readonly payloadKey: Buffer;
}

/** A header that has been opened, and its MAC checked. */
export interface OpenedHeader extends AgeHeader {
  readonly fileKey: Uint8Array;
}

type Recipients = readonly (string | Recipient)[];

/** Draws a fresh file key and wraps it for each recipient. */
export async function createHeader(recipients: Recipients): Promise<AgeHeader> {
  // The library shows the file key only to recipients. This one adds no stanza.
  const fileKey = Buffer.alloc(16);
  const text = await textFor([...recipients, withoutStanza((key) => fileKey.set(key))]);
  // The library's nonce has already sealed an empty payload, so it is not used again.
  const nonce = randomBytes(NONCE_SIZE);
  return { bytes: Buffer.concat([text, nonce]), payloadKey: derivePayloadKey(fileKey, nonce) };
}

/** A header for other recipients, under which the same payload opens. */
export async function rewrapHeader({ bytes, fileKey }: OpenedHeader, recipients: Recipients): Promise<Buffer> {
  // The library takes no file key, so the first recipient overwrites the one that it drew. The MAC proves that this
  // worked.
  const text = await textFor([withoutStanza((key) => key.set(fileKey)), ...recipients]);
  const decrypter = new Decrypter();
  decrypter.addIdentity({ unwrapFileKey: () => fileKey });
  await decrypter.decryptHeader(text);
  return Buffer.concat([text, bytes.subarray(-NONCE_SIZE)]);
}

function withoutStanza(onKey: (fileKey: Uint8Array) => void): Recipient {
  return {
    wrapFileKey(key) {
      onKey(key);
      return [];
    },
  };
}

async function textFor(recipients: Recipients): Promise<Uint8Array> {
  const encrypter = new Encrypter();
  for (const recipient of recipients) encrypter.addRecipient(recipient);
  const emptyFile = await encrypter.encrypt("").catch((error) => {
    throw isFromKms(error) ? error : new CipherError("an age recipient is not a usable public key; make a new one");
  });
  const text = emptyFile.subarray(0, textLength(Buffer.from(emptyFile)));
  if (text.length > MAX_HEADER_SIZE) throw new CipherError(`${TOO_LARGE}; use fewer recipients`);
  return text;
}

export async function readHeader(peek: Peek, identities: readonly (string | Identity)[]): Promise<OpenedHeader> {
  const text = await readText(peek);
  if (text.includes("\n-> scrypt ")) {
    throw new CipherError("the file is encrypted with a passphrase, which is not supported; open it with `age -d`");
  }
  if (!/\n--- \S{43}\n$/.test(text.toString("latin1"))) throw new DamagedError("the age header's last line is damaged");
  const decrypter = new Decrypter();
  for (const identity of identities) decrypter.addIdentity(identity);
  const fileKey = await decrypter.decryptHeader(text).catch((error: Error) => {
    throw isFromKms(error) ? error : inOurWords(error, text);
  });
  const bytes = await peek(text.length + NONCE_SIZE);
  if (bytes.length < text.length + NONCE_SIZE) throw new DamagedError("the file is truncated just after its header");
  return { bytes, fileKey, payloadKey: derivePayloadKey(fileKey, bytes.subarray(text.length)) };
}

/** The age library has no error codes. This is the only place that reads the text of its errors. */
function inOurWords({ message }: Error, header: Buffer): CipherError {
  if (!message.startsWith("no identity matched")) {
    return new DamagedError(`the age header is damaged or tampered with${/HMAC/.test(message) ? " (bad MAC)" : ""}`);
  }
  const orKms = header.includes(`\n-> ${KMS_STANZA} `) ? ", or the file's KMS key (--kms-key)" : "";
  return new MissingKeyError(
    "it is encrypted with age, and no identity matches its recipients",
    `it needs the right identity (-i)${orKms}`,
  );
}

async function readText(peek: Peek): Promise<Buffer> {
  for (let size = FIRST_PEEK_SIZE; size <= MAX_HEADER_SIZE; size *= 2) {
    const start = await peek(size);
    if (!start.toString("latin1", 0, 64).startsWith(`${AGE_MAGIC}\n`)) throw new DamagedError(whyNotAge(start));
    const length = textLength(start);
    if (length > 0) return start.subarray(0, length);
    if (start.length < size) throw new DamagedError("the age header is truncated or damaged: it has no end");
  }
  throw new CipherError(TOO_LARGE);
}

/** The header ends with the line that holds its MAC. Zero if that line is not all there. */
function textLength(start: Buffer): number {
  const macLine = start.indexOf("\n---");
  return macLine < 0 ? 0 : start.indexOf("\n", macLine + 1) + 1;
}

function whyNotAge(start: Buffer): string {
  const text = start.toString("latin1");
  if (/^\s*age-encryption\.org\/v1[\r\n]/.test(asRoughText(start))) {
    return "the file was mangled as text (CRLF, a BOM or UTF-16), as by PowerShell's > redirection; write it again with -o";
  }
  if (`${AGE_MAGIC}\n`.startsWith(text)) return "the file is empty or truncated";
  if (text.startsWith("age-encryption.org/")) return "the file is of an unsupported age version; only v1 is read";
  return "not an age file: it is not encrypted, or it is XOR output and needs an XOR key";
}

/** The library rethrows errors from our KMS calls. Its own errors may quote a key. */
function isFromKms(error: Error): boolean {
  return error instanceof CipherError || "operation" in error;
}

function derivePayloadKey(fileKey: Uint8Array, nonce: Buffer): Buffer {
  return Buffer.from(hkdfSync("sha256", fileKey, nonce, "payload", 32));
}
