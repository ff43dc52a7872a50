/** `bucket-cipher/local`: the whole pipeline in this process, for an app's tests. */
import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { type Client, connect, type SecretKeyOptions } from "../client/index.ts";
import { keyringOf } from "../client/reader/opened.ts";
import { ourSettingsIn } from "../infra/app/context.ts";
import { readPublicKeys } from "../lib/cipher/pgp/key-files.ts";
import { localConnection } from "./address.ts";
import { type KeySource, planFromConfig } from "./config.ts";
import { startPipeline } from "./pipeline.ts";

const XOR_KEY_BYTES = 32;

/** `keys` stand in for any secret that the settings name by its ARN. */
export interface StartLocalOptions extends SecretKeyOptions {
  /**
   * As the `context` of cdk.json. A path starts from the working folder.
   * @default - XOR, under a random key
   */
  readonly settings?: Readonly<Record<string, unknown>>;
}

export interface Local {
  readonly client: Client;
  /** For your own AWS clients, which may give any region and credentials. The buckets are `inbox` and `output`. */
  readonly endpoint: string;
  /** Stops the pipeline, and discards its objects. */
  stop(): Promise<void>;
}

/**
 * Starts a pipeline on a free port of 127.0.0.1. It keeps everything in memory.
 *
 * @example
 * const local = await startLocal({ settings: { receipts: true } });
 * await local.client.upload("a.txt", "hello");
 * await local.stop();
 */
export async function startLocal(options: StartLocalOptions = {}): Promise<Local> {
  const settings = ourSettingsIn(options.settings ?? {});
  const warn = (): void => {};
  const plan = await planFromConfig({ settings, path: "settings", keys: keySourceOf(options), warn });
  const { endpoint, stop } = await startPipeline({ port: 0, env: plan.env, plan, reporter: { report() {}, warn } });
  const client = await connect(localConnection(endpoint)).catch((error) => stop().then(() => Promise.reject(error)));
  return { client, endpoint, stop };
}

function keySourceOf({ keys, passphrase }: SecretKeyOptions): KeySource {
  const xorKeys = [randomBytes(XOR_KEY_BYTES)];
  return {
    secretKeysIn: async (path) => keyringOf({ keys: [await readFile(path)], passphrase }),
    publicKeysIn: async (path) => readPublicKeys(await readFile(path)),
    standIn: () => keyringOf({ keys, passphrase }),
    defaultXorKeys: async () => xorKeys,
    standInAdvice: { open: "in `keys`", sign: "in `keys`" },
  };
}
