import { generateHybridIdentity, generateX25519Identity, identityToRecipient } from "age-encryption";
import { UsageError } from "../../client/errors.ts";
import { generatePgpKey } from "../../lib/cipher/pgp/keys.ts";
import { generateXorKey } from "../../lib/cipher/xor/keys.ts";
import { STANDARD_STREAM } from "../files/input.ts";
import { createPrivateFile } from "../files/output.ts";
import { say, writeToStdout } from "../terminal/terminal.ts";

const DAY_SECONDS = 86_400;

export interface KeygenOptions {
  readonly age?: boolean;
  readonly postQuantum?: boolean;
  readonly pgp?: boolean;
  readonly name?: string;
  /** How long the key lasts, in seconds. */
  readonly expires?: number;
  readonly output?: string;
}

export async function keygen({
  age,
  postQuantum,
  pgp,
  name,
  expires,
  output = STANDARD_STREAM,
}: KeygenOptions): Promise<void> {
  const save = (text: string): Promise<void> =>
    output === STANDARD_STREAM ? writeToStdout(text) : createPrivateFile(output, text);
  if (name !== undefined && !pgp) throw new UsageError("--name goes with --pgp");
  if (expires !== undefined && !pgp) throw new UsageError("--expires goes with --pgp");
  if (expires && (expires < DAY_SECONDS || expires > 50 * 365 * DAY_SECONDS)) {
    throw new UsageError("--expires must be from 1d to 50y");
  }

  if (pgp) {
    const { privateKey, publicKey, fingerprint } = await generatePgpKey(name ?? "bucket-cipher", expires);
    await save(privateKey);
    say(`Fingerprint: ${fingerprint}`);
    if (output === STANDARD_STREAM) process.stderr.write(publicKey);
    else await writeToStdout(publicKey);
  } else if (age || postQuantum) {
    const identity = await (postQuantum ? generateHybridIdentity() : generateX25519Identity());
    const recipient = await identityToRecipient(identity);
    await save(`# public key: ${recipient}\n${identity}\n`);
    say(`Public key: ${recipient}`);
  } else {
    await save(`${generateXorKey()}\n`);
  }
}
