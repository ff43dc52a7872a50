/** The calls to KMS that the age cipher is handed. */
import { DecryptCommand, EncryptCommand, KMSClient } from "@aws-sdk/client-kms";
import type { KmsKey, KmsUnwrap } from "../cipher/age/kms.ts";
import { MissingKeyError } from "../cipher/cipher.ts";
import { describeError, isPermanent } from "../contract/aws-errors.ts";
import { regionOfKmsKey } from "../contract/kms-arn.ts";
import { type Connection, createClient } from "./clients.ts";

export function kmsKey(arn: string, connection: Connection): KmsKey {
  const kms = createClient(KMSClient, { ...connection, region: regionOfKmsKey(arn) });
  return {
    arn,
    async wrap(Plaintext, EncryptionContext) {
      const { CiphertextBlob } = await kms.send(new EncryptCommand({ KeyId: arn, Plaintext, EncryptionContext }));
      return CiphertextBlob as Uint8Array;
    },
  };
}

/** Given an ARN, uses that key alone. Otherwise any key in the connection's region will do, if IAM allows it. */
export function kmsUnwrap(connection: Connection, arn?: string): KmsUnwrap {
  let kms: KMSClient | undefined;
  return async (CiphertextBlob, EncryptionContext) => {
    kms ??= createClient(KMSClient, arn ? { ...connection, region: regionOfKmsKey(arn) } : connection);
    try {
      return (await kms.send(new DecryptCommand({ KeyId: arn, CiphertextBlob, EncryptionContext })))
        .Plaintext as Uint8Array;
    } catch (error) {
      if (!isPermanent(error)) throw error;
      throw Object.assign(new MissingKeyError(`KMS will not open it: ${describeError(error)}`), { service: "KMS" });
    }
  };
}
