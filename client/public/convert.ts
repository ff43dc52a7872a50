/** Encrypting and decrypting in this process, with no stack. */
import type { Readable } from "node:stream";
import type { Bytes } from "../../lib/cipher/cipher.ts";
import { decryptStream } from "../../lib/cipher/decryption.ts";
import { mergeCopies } from "../../lib/cipher/pgp/key-files.ts";
import { readXorKeys } from "../../lib/cipher/secret-keys.ts";
import { cipherFor, type Encryption, encryptStream, readRecipients } from "../encryption.ts";
import { UsageError } from "../errors.ts";
import { BadKeyError } from "../reader/errors.ts";
import { keyringOf } from "../reader/opened.ts";
import { readableOf } from "../reader/readable.ts";
import type { SecretKeyOptions } from "../reader/types.ts";
import { bodySourceOf } from "./body.ts";
import { publicError } from "./errors.ts";
import type { Body, EncryptOptions } from "./types.ts";

type Transform = (source: Bytes) => Bytes;

/**
 * Gives the bytes that the pipeline would write for this key.
 *
 * @example
 * await pipeline(await encrypt("hello", { recipients: [publicKey] }), createWriteStream("hello.age"));
 */
export function encrypt(body: Body, options: EncryptOptions): Promise<Readable> {
  return convert(body, async () => {
    const cipher = await cipherFor(await encryptionOf(options), () => ({}));
    return (source) => encryptStream(source, cipher, "");
  });
}

/**
 * Recognizes age and OpenPGP, and takes anything else for XOR under the first key. Some checks come after the last
 * byte, so trust the stream only once it has ended without an error.
 */
export function decrypt(body: Body, options: SecretKeyOptions): Promise<Readable> {
  return convert(body, async () => {
    if (!options?.keys?.length) throw new UsageError("give at least one key in `keys`");
    const keyring = await keyringOf(options);
    return (source) => decryptStream(source, keyring);
  });
}

async function convert(body: Body, prepare: () => Promise<Transform>): Promise<Readable> {
  let close = (): void => {};
  try {
    const source = bodySourceOf(body);
    close = source.close;
    const transform = await prepare();
    return readableOf((signal) => transform(source.bytes(signal)), publicError).once("close", close);
  } catch (error) {
    close();
    throw publicError(error);
  }
}

async function encryptionOf({ key, recipients = [] }: Partial<EncryptOptions> = {}): Promise<Encryption> {
  if ((key === undefined) === (recipients.length === 0)) throw new UsageError("give either `key` or `recipients`");
  const refuse = (error: Error): Promise<never> => Promise.reject(new BadKeyError(error.message));
  if (key !== undefined) {
    const [first] = await readXorKeys(Buffer.from(key)).catch(refuse);
    return { cipher: "xor", key: first };
  }
  const files = await Promise.all(recipients.map((each) => readRecipients(Buffer.from(each)))).catch(refuse);
  const [age, pgp] = [files.flatMap((file) => file.age), files.flatMap((file) => file.pgp)];
  if (age.length > 0 && pgp.length > 0) throw new UsageError("the recipients must all be age's, or all OpenPGP's");
  return age.length > 0 ? { cipher: "age", recipients: age } : { cipher: "pgp", recipients: await mergeCopies(pgp) };
}
