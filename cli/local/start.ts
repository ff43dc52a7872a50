import { existsSync } from "node:fs";
import { recipientsOf } from "../../functions/cipher/keyring.ts";
import { generateXorKey } from "../../functions/cipher/xor/keys.ts";
import type { Report } from "../../functions/runtime/reporter.ts";
import { type KeyOptions, type Keys, loadKeys, requireOneCipher, usesAge, usesXor } from "../files/keys.ts";
import { createPrivateFile } from "../files/output.ts";
import { say, warn } from "../terminal/terminal.ts";
import { type Pipeline, startPipeline } from "./pipeline.ts";

const DEFAULT_KEY_FILE = "bucket-cipher.key";

export interface LocalOptions extends KeyOptions {
  readonly fanOutAbove?: number;
  readonly removeSource?: boolean;
}

/** With no key named, uses the one in the working folder, and makes it the first time. */
export async function withDefaultKey<Options extends KeyOptions>(options: Options): Promise<Options> {
  requireOneCipher(options);
  if (usesAge(options) || usesXor(options)) return options;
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
): Promise<Pipeline & { readonly keys: Keys }> {
  const keys = await loadKeys(options);
  const env = {
    CIPHER: usesAge(options) ? "age" : "xor",
    AGE_RECIPIENTS: (await recipientsOf(keys)).join(","),
    XOR_LIMIT_BYTES: options.limit?.toString(),
    FAN_OUT_ABOVE_BYTES: options.fanOutAbove?.toString(),
    REMOVE_SOURCE: options.removeSource?.toString(),
  };
  const reporter = {
    report,
    warn: (message: string, about?: { key: string }) => warn(about ? `${about.key}: ${message}` : message),
  };
  try {
    return { ...(await startPipeline({ port, env, keyText: keys.keyText, reporter })), keys };
  } catch (error) {
    const isPortTaken = ["EADDRINUSE", "EACCES"].includes((error as NodeJS.ErrnoException).code ?? "");
    throw isPortTaken ? new Error(`port ${port} is in use or reserved; choose another with --port`) : error;
  }
}
