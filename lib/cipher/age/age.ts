import { createSecretKey } from "node:crypto";
import {
  type Cipher,
  type Direction,
  keyId,
  type Label,
  type Peek,
  PLAINTEXT,
  type Ranged,
  type Subject,
} from "../cipher.ts";
import { type AgeHeader, createHeader, readHeader, rewrapHeader } from "./header.ts";
import { type KmsKey, type KmsUnwrap, kmsIdentity, kmsRecipient } from "./kms.ts";
import { CHUNK_SIZE, openChunks, sealChunks, TAG_SIZE } from "./payload.ts";

interface Ticket extends Label {
  readonly header: string;
  readonly payloadKey: string;
}

/** What can open an age file. */
export interface AgeKeys {
  readonly identities: readonly string[];
  readonly kmsUnwrap?: KmsUnwrap;
}

export interface AgeCipher extends Cipher {
  /** Makes a new header for an age file's payload. `opening` decrypts that payload. */
  rewrap(subject: Subject, keys: AgeKeys): Promise<{ header: Buffer; opening: Ranged }>;
}

export function ageCipher(recipients: readonly string[], kmsKey?: KmsKey): AgeCipher {
  const names = kmsKey ? [...recipients, kmsKey.arn] : recipients;
  const label = { cipher: "age", keyId: keyId(names.toSorted().join("\n")) };
  const allFor = (name: string) => (kmsKey ? [...recipients, kmsRecipient(kmsKey, name)] : recipients);
  return {
    action: "encrypt",
    target: async () => ({ label, recipients: names }),
    begin: async ({ name }) => age("encrypt", await createHeader(allFor(name)), label),
    resume: async (ticket) => resumeAge("encrypt", ticket),
    async rewrap({ name, peek }, keys) {
      const old = await openHeader(peek, keys);
      return { header: await rewrapHeader(old, allFor(name)), opening: age("decrypt", old, PLAINTEXT) };
    },
  };
}

export async function openAge(peek: Peek, keys: AgeKeys): Promise<Ranged> {
  return age("decrypt", await openHeader(peek, keys), PLAINTEXT);
}

function openHeader(peek: Peek, { identities, kmsUnwrap }: AgeKeys): ReturnType<typeof readHeader> {
  // KMS comes last, so that it is called only when none of the given identities fits.
  return readHeader(peek, kmsUnwrap ? [...identities, kmsIdentity(kmsUnwrap)] : identities);
}

export function resumeAge(direction: Direction, ticket: string): Ranged | undefined {
  const { header, payloadKey, ...label } = JSON.parse(ticket) as Ticket;
  if (label.cipher !== (direction === "encrypt" ? "age" : PLAINTEXT.cipher)) return undefined;
  return age(direction, { bytes: Buffer.from(header, "base64"), payloadKey: Buffer.from(payloadKey, "base64") }, label);
}

function age(direction: Direction, header: AgeHeader, label: Label): Ranged {
  const key = createSecretKey(header.payloadKey);
  return {
    kind: "ranged",
    direction,
    label,
    opens: direction === "decrypt" ? "age" : undefined,
    layout: { headerSize: header.bytes.length, chunkSize: CHUNK_SIZE, tagSize: TAG_SIZE },
    apply: (input, at) =>
      direction === "encrypt"
        ? sealChunks(key, input, at, at.offset === 0 ? header.bytes : undefined)
        : openChunks(key, input, at),
    ticket: () =>
      JSON.stringify({
        ...label,
        header: header.bytes.toString("base64"),
        payloadKey: header.payloadKey.toString("base64"),
      } satisfies Ticket),
  };
}
