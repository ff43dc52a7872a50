import type { Connection } from "../../lib/aws/clients.ts";
import { keyLoader } from "../../lib/aws/secrets.ts";
import { CipherError, type KeyLoader, MissingKeyError } from "../../lib/cipher/cipher.ts";
import { readXorKeys } from "../../lib/cipher/secret-keys.ts";
import type { XorKeys } from "../../lib/cipher/xor/keys.ts";
import { findKey } from "../../lib/cipher/xor/xor.ts";
import { describeError, isPermanent } from "../../lib/contract/aws-errors.ts";

/** The secret that an output names no longer holds its key. */
export class LostKeyError extends MissingKeyError {}

/** The XOR keys in Secrets Manager. A secret is read again only after some minutes, or when it lacks a key. */
export class XorSecrets {
  readonly #connection: Connection;
  readonly #loaders = new Map<string, KeyLoader<XorKeys>>();

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** `secret` is the one that the output names. `other` differs from it after a change of secret or cipher. */
  async find(keyId: string, secret: string, other = secret): Promise<Buffer> {
    for (const fresh of [false, true]) {
      const loads = [...new Set([secret, other])].map((id) => this.#loaderOf(id)(fresh));
      const results = await Promise.allSettled(loads);
      const key = findKey(
        results.flatMap((result) => (result.status === "fulfilled" ? result.value : [])),
        keyId,
      );
      if (key) return key;
      if (results[0]?.status === "rejected") throw whyUnread(results[0].reason);
    }
    const cause = `needs the XOR key with id ${keyId}, which is not in the secret ${secret}`;
    throw new LostKeyError(cause, "add it, or give it with --key-file");
  }

  #loaderOf(id: string): KeyLoader<XorKeys> {
    const load = this.#loaders.get(id) ?? keyLoader(id, this.#connection, readXorKeys);
    this.#loaders.set(id, load);
    return load;
  }
}

function whyUnread(error: Error): Error {
  if (!isPermanent(error)) return error;
  const isLost =
    error instanceof CipherError || ["ResourceNotFoundException", "InvalidRequestException"].includes(error.name);
  const Missing = isLost ? LostKeyError : MissingKeyError;
  return Object.assign(new Missing(`cannot read its key (${describeError(error)})`, "give it with --key-file"), {
    service: "Secrets Manager",
  });
}
