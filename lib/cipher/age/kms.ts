/** A KMS key as an age recipient: one more stanza in the header. The calls to KMS are handed in. */
import { type Identity, type Recipient, Stanza } from "age-encryption";
import { MissingKeyError } from "../cipher.ts";

export const KMS_STANZA = "bucket-cipher-kms";
const CONTEXT_NAME = "bucket-cipher:object";
const FILE_KEY_SIZE = 16;

/** Anyone can write a header, so it must not be able to cause many KMS calls. */
const MAX_CALLS = 3;

export type EncryptionContext = Record<string, string>;

export interface KmsKey {
  readonly arn: string;
  wrap(fileKey: Uint8Array, context: EncryptionContext): Promise<Uint8Array>;
}

/** Throws a `MissingKeyError` if KMS refuses. */
export type KmsUnwrap = (wrapped: Uint8Array, context: EncryptionContext) => Promise<Uint8Array>;

/** The stanza carries the object's name, so that the file still opens under another. */
export function kmsRecipient({ arn, wrap }: KmsKey, name: string): Recipient {
  // Percent-encoded, any name is plain ASCII without spaces, which suits both KMS and a stanza.
  const object = encodeURIComponent(name).replaceAll("%2F", "/").replaceAll("%3A", ":");
  return {
    wrapFileKey: async (fileKey) => [
      new Stanza([KMS_STANZA, arn, object], await wrap(fileKey, { [CONTEXT_NAME]: object })),
    ],
  };
}

/** The ARN in a stanza is only informational. It is never used to choose what to call. */
export function kmsIdentity(unwrap: KmsUnwrap): Identity {
  return {
    async unwrapFileKey(stanzas) {
      let refusal: MissingKeyError | undefined;
      for (const { args, body } of stanzas.filter(({ args }) => args[0] === KMS_STANZA).slice(0, MAX_CALLS)) {
        try {
          const fileKey = await unwrap(body, { [CONTEXT_NAME]: args[2] ?? "" });
          if (fileKey.length === FILE_KEY_SIZE) return fileKey;
        } catch (error) {
          if (!(error instanceof MissingKeyError)) throw error;
          refusal ??= error;
        }
      }
      if (refusal) throw refusal;
      return null;
    },
  };
}
