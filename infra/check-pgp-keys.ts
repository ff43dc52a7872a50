/** A program that takes a file of public keys on standard input, and answers in JSON. */
import { buffer } from "node:stream/consumers";
import { checkUsable, daysLeft, nameOf, readPublicKeys, type Use } from "../functions/cipher/pgp/keys.ts";

export interface Question {
  readonly use: Use;
  readonly allowLegacy?: boolean;
}

interface CheckedKey {
  readonly name: string;
  readonly armored: string;
  readonly daysLeft: number;
}

export type Answer = { readonly keys: CheckedKey[] } | { readonly error: string };

async function check({ use, allowLegacy }: Question): Promise<Answer> {
  const keys: CheckedKey[] = [];
  for (const key of await readPublicKeys(await buffer(process.stdin))) {
    await checkUsable(key, use, allowLegacy).catch((error: Error) => {
      // What a signer signed before its key expired is still good.
      if (use === "encrypt" || !error.message.includes("has expired")) throw error;
    });
    keys.push({ name: nameOf(key), armored: key.armor(), daysLeft: await daysLeft(key, use, allowLegacy) });
  }
  return { keys };
}

check(JSON.parse(process.argv[2] ?? ""))
  .catch((error: Error): Answer => ({ error: error.message }))
  .then((answer) => process.stdout.write(JSON.stringify(answer)));
