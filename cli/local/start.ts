import { existsSync } from "node:fs";
import { decryptingCipher, type Keyring } from "../../functions/cipher/decryption.ts";
import { generateXorKey } from "../../functions/cipher/xor/keys.ts";
import type { Report } from "../../functions/runtime/reporter.ts";
import { type KeyOptions, loadCipher, loadKeyring, namesAKey } from "../files/keys.ts";
import { createPrivateFile } from "../files/output.ts";
import { UsageError } from "../terminal/errors.ts";
import { say, warn } from "../terminal/terminal.ts";
import { KEY_SECRET } from "./address.ts";
import { type Pipeline, startPipeline } from "./pipeline.ts";

const DEFAULT_KEY_FILE = "bucket-cipher.key";

export interface LocalOptions extends KeyOptions {
  readonly decrypt?: boolean;
  readonly fanOutAbove?: number;
  readonly removeSource?: boolean;
}

/** With no key named, uses the one in the working folder, and makes it the first time. */
export async function withDefaultKey<Options extends LocalOptions>(options: Options): Promise<Options> {
  if (options.signer && !options.decrypt) throw new UsageError("--signer goes with --decrypt");
  if (namesAKey(options)) return options;
  if (options.decrypt) throw new UsageError("--decrypt needs a private key; give it with -i or --key-file");
  if (existsSync(DEFAULT_KEY_FILE)) {
    say(`Using the key in ${DEFAULT_KEY_FILE}`);
  } else {
    await createPrivateFile(DEFAULT_KEY_FILE, `${generateXorKey()}\n`);
    say(`Made a key and kept it in ${DEFAULT_KEY_FILE}`);
  }
  return { ...options, keyFile: DEFAULT_KEY_FILE };
}

/** Starts the local pipeline with the settings that the command's options stand for. */
export async function startLocal(
  options: LocalOptions,
  port: number,
  report: (report: Report) => void,
): Promise<Pipeline & { readonly keyring: Keyring; readonly doing: string }> {
  const keyring = await loadKeyring(options);
  const encryption = options.decrypt ? undefined : await loadCipher(options, keyring, KEY_SECRET);
  const settings = {
    port,
    cipher: encryption?.cipher ?? decryptingCipher(async () => keyring),
    xorKeys: encryption ? keyring.xorKeys : [],
    env: { FAN_OUT_ABOVE_BYTES: options.fanOutAbove?.toString(), REMOVE_SOURCE: options.removeSource?.toString() },
    reporter: {
      report,
      warn: (message: string, about?: { key: string }) => warn(about ? `${about.key}: ${message}` : message),
    },
  };
  try {
    const doing = encryption ? `with ${encryption.name}` : "decrypting";
    return { ...(await startPipeline(settings)), keyring, doing };
  } catch (error) {
    const isPortTaken = ["EADDRINUSE", "EACCES"].includes((error as NodeJS.ErrnoException).code ?? "");
    throw isPortTaken ? new Error(`port ${port} is in use or reserved; choose another with --port`) : error;
  }
}
