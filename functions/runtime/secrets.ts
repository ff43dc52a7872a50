import { SecretsProvider } from "@aws-lambda-powertools/parameters/secrets";
import { SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import { CipherError } from "../cipher/cipher.ts";
import { parseXorKeys, type XorKeys } from "../cipher/xor/keys.ts";
import { type Connection, createClient } from "./clients.ts";

const CACHE_SECONDS = 300;

/** Reads the keys in a secret, through a cache. Callers that overlap share one request. */
export function keyLoader(secretId: string, connection: Connection): (fresh: boolean) => Promise<XorKeys> {
  const provider = new SecretsProvider({ awsSdkV3Client: createClient(SecretsManagerClient, connection) });
  let loading: Promise<XorKeys> | undefined;

  async function load(forceFetch: boolean): Promise<XorKeys> {
    try {
      return parseXorKeys(
        (await provider.get<Uint8Array | string>(secretId, { maxAge: CACHE_SECONDS, forceFetch })) ?? "",
      );
    } catch (error) {
      // Mended key text must take effect on the next try.
      provider.clearCache();
      if (error instanceof CipherError) throw new CipherError(`key text in secret ${secretId}: ${error.message}`);
      throw (error as Error).cause ?? error;
    }
  }

  return (fresh) => {
    if (fresh) return load(true);
    loading ??= load(false).finally(() => {
      loading = undefined;
    });
    return loading;
  };
}
