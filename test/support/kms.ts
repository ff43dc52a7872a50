/** Just enough of KMS to record and fail calls. What the calls mean is tested against moto. */
import { apiError } from "../../cli/local/emulator.ts";

export const KMS_KEY = "arn:aws:kms:us-east-1:000000000000:key/11111111-2222-3333-4444-555555555555";

export function kms() {
  const wrapped = new Map();
  return {
    "TrentService.Encrypt": ({ KeyId, Plaintext, EncryptionContext }) => {
      const CiphertextBlob = Buffer.from(crypto.randomUUID()).toString("base64");
      wrapped.set(JSON.stringify([CiphertextBlob, EncryptionContext]), Plaintext);
      return { KeyId, CiphertextBlob };
    },
    "TrentService.Decrypt": ({ CiphertextBlob, EncryptionContext }) => {
      const Plaintext = wrapped.get(JSON.stringify([CiphertextBlob, EncryptionContext]));
      if (!Plaintext) throw apiError("InvalidCiphertextException", "");
      return { KeyId: KMS_KEY, Plaintext };
    },
  };
}
