import { generateHybridIdentity, generateX25519Identity, identityToRecipient } from "age-encryption";
import { generateXorKey } from "../../functions/cipher/xor/keys.ts";
import { STANDARD_STREAM } from "../files/input.ts";
import { createPrivateFile } from "../files/output.ts";
import { say, writeToStdout } from "../terminal/terminal.ts";

export interface KeygenOptions {
  readonly age?: boolean;
  readonly postQuantum?: boolean;
  readonly output?: string;
}

export async function keygen({ age, postQuantum, output = STANDARD_STREAM }: KeygenOptions): Promise<void> {
  const save = (text: string): Promise<void> =>
    output === STANDARD_STREAM ? writeToStdout(text) : createPrivateFile(output, text);
  if (!age && !postQuantum) return save(`${generateXorKey()}\n`);

  const identity = await (postQuantum ? generateHybridIdentity() : generateX25519Identity());
  const recipient = await identityToRecipient(identity);
  await save(`# public key: ${recipient}\n${identity}\n`);
  say(`Public key: ${recipient}`);
}
