/** `encrypt` and `decrypt`: files and pipes, with no AWS. */
import { type Bytes, WHOLE } from "../../functions/cipher/cipher.ts";
import { cipherFor, type Keyring, openUnlabelled } from "../../functions/cipher/keyring.ts";
import { peekable, readInput, STANDARD_STREAM } from "../files/input.ts";
import { type KeyOptions, keyFilesOf, loadKeys, requireOneCipher, usesAge, usesXor } from "../files/keys.ts";
import { refuseTerminal, refuseToOverwrite, statOf, writeOutput } from "../files/output.ts";
import { UsageError } from "../terminal/errors.ts";
import { warn, withProgress } from "../terminal/terminal.ts";

export interface FileOptions extends KeyOptions {
  readonly output: string;
}

export async function encrypt(input: string, options: FileOptions): Promise<void> {
  requireOneCipher(options);
  checkCall(input, options, "-r RECIPIENT");
  refuseTerminal(options.output);
  const sealer = await (await cipherFor(await loadKeys(options))).begin();
  await convert("encrypting", input, options.output, async function* (source) {
    // An input that cannot be read must fail before the header is written.
    const plaintext = peekable(source);
    await plaintext.peek(1);
    yield* sealer.seal(plaintext.from(0), WHOLE);
  });
}

export async function decrypt(input: string, options: FileOptions): Promise<void> {
  checkCall(input, options, "-i FILE");
  const keys = await loadKeys(options);
  if (keys.xorKeys.length > 1) warn("a file does not say which XOR key it needs, so the first is used");
  await convert("decrypting", input, options.output, (source) => decryptStream(source, keys));
}

export async function* decryptStream(source: Bytes, keyring: Keyring): Bytes {
  const ciphertext = peekable(source);
  const opener = await openUnlabelled(keyring, ciphertext.peek);
  yield* opener.open(ciphertext.from(opener.layout.headerSize), WHOLE);
}

function checkCall(input: string, options: FileOptions, ageFlag: string): void {
  if (!usesXor(options) && !usesAge(options)) {
    throw new UsageError(`no key given; use --key-file FILE or --key TEXT for XOR, or ${ageFlag} for age`);
  }
  if (input === STANDARD_STREAM && keyFilesOf(options).some((path) => [STANDARD_STREAM, "/dev/stdin"].includes(path))) {
    throw new UsageError("standard input cannot be both the key and the data; name a file for one of them");
  }
  refuseToOverwrite(options.output, [input], "the input");
  refuseToOverwrite(options.output, keyFilesOf(options), "a key file");
}

function convert(verb: string, input: string, output: string, transform: (source: Bytes) => Bytes): Promise<void> {
  const size = output === STANDARD_STREAM ? 0 : (statOf(input, 0)?.size ?? 0);
  return withProgress(verb, size, (meter) => writeOutput(output, transform(meter(readInput(input)))));
}
