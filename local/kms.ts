/** A stand-in for KMS, which takes any key's ARN. What it wraps can be opened only for as long as it runs. */
import { randomBytes } from "node:crypto";
import { type ApiCall, apiError } from "./emulator/emulator.ts";

export function localKms(): Record<string, ApiCall> {
  const wrapped = new Map<string, { KeyId?: string; Plaintext?: string }>();
  return {
    "TrentService.Encrypt": ({ KeyId, Plaintext, EncryptionContext }) => {
      const CiphertextBlob = randomBytes(32).toString("base64");
      wrapped.set(JSON.stringify([CiphertextBlob, EncryptionContext]), { KeyId, Plaintext });
      return { KeyId, CiphertextBlob };
    },
    "TrentService.Decrypt": ({ KeyId, CiphertextBlob, EncryptionContext }) => {
      const found = wrapped.get(JSON.stringify([CiphertextBlob, EncryptionContext]));
      if (!found) throw apiError("InvalidCiphertextException", "This run of the local pipeline did not wrap that key.");
      if (KeyId && KeyId !== found.KeyId) throw apiError("IncorrectKeyException", "Another KMS key wrapped that key.");
      return found;
    },
  };
}
