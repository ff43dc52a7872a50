#!/usr/bin/env node
/**
 * Lets the age CLI open an output that was encrypted to a KMS key: the identity half of https://c2sp.org/age-plugin.
 */
import { createInterface } from "node:readline";
import { Stanza } from "age-encryption";
import { kmsUnwrap } from "../lib/aws/kms.ts";
import { kmsIdentity } from "../lib/cipher/age/kms.ts";
import { describeError } from "../lib/contract/aws-errors.ts";
import { connectionFor } from "./connection.ts";
import { exitSoon } from "./terminal/exit.ts";
import { printable } from "./terminal/terminal.ts";

const LINE_LENGTH = 64;

process.removeAllListeners("warning");
if (!process.argv.includes("--age-plugin=identity-v1")) {
  console.error("age runs this plugin, which only decrypts: age -d -j bucket-cipher FILE");
  process.exit(2);
}

const lines = createInterface(process.stdin)[Symbol.asyncIterator]();

async function nextLine(): Promise<string> {
  const { done, value } = await lines.next();
  return done ? process.exit(1) : value;
}

/** A stanza's body ends with its first line that is not full. */
async function receive(): Promise<Stanza> {
  const args = (await nextLine()).split(" ").slice(1);
  let digits = "";
  let line: string;
  do {
    line = await nextLine();
    digits += line;
  } while (line.length === LINE_LENGTH);
  return new Stanza(args, Buffer.from(digits, "base64"));
}

function send(command: string, body: Uint8Array = Buffer.alloc(0)): Promise<unknown> {
  const digits = Buffer.from(body).toString("base64").replace(/=+$/, "");
  return new Promise((sent) => process.stdout.write(`-> ${command}\n${digits.replace(/.{64}/g, "$&\n")}\n`, sent));
}

/** age numbers the files, and sends each one's stanzas. */
async function receiveFiles(): Promise<Map<string, Stanza[]>> {
  const files = new Map<string, Stanza[]>();
  while (true) {
    const { args, body } = await receive();
    const [command, file = "", ...rest] = args;
    if (command === "done") return files;
    if (command === "recipient-stanza") files.set(file, [...(files.get(file) ?? []), new Stanza(rest, body)]);
  }
}

const identity = kmsIdentity(async (wrapped, context) => {
  const unwrap = kmsUnwrap(await connectionFor({}));
  return unwrap(wrapped, context);
});
for (const [file, stanzas] of await receiveFiles()) {
  try {
    const fileKey = await identity.unwrapFileKey(stanzas);
    if (!fileKey) continue;
    await send(`file-key ${file}`, fileKey);
  } catch (error) {
    // After a message, unlike an error, age goes on to its other identities.
    await send("msg", Buffer.from(printable(describeError(error))));
  }
  await receive();
}
await send("done");
exitSoon(0);
