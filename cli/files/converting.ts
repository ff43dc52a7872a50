import { UsageError } from "../../client/errors.ts";
import type { Connection } from "../../lib/aws/clients.ts";
import type { Bytes } from "../../lib/cipher/cipher.ts";
import { withProgress } from "../terminal/progress.ts";
import { readInput, STANDARD_STREAM } from "./input.ts";
import type { KeyOptions } from "./keys.ts";
import { keyFilesOf, namesAKey } from "./keys.ts";
import { refuseToOverwrite, statOf, writeLocally } from "./output.ts";

/** What `encrypt` and `decrypt` share: they turn one file or pipe into another, with no stack. */

export interface FileOptions extends KeyOptions {
  readonly output: string;
}

/** Checks the arguments of `encrypt` or `decrypt`. `otherFlags` are the given flags that name an age or OpenPGP key. */
export function checkFileCall(input: string, options: FileOptions, otherFlags: string): void {
  if (!namesAKey(options)) {
    throw new UsageError(
      `no key given; use --key-file FILE or --key TEXT for XOR, or ${otherFlags} for age and OpenPGP`,
    );
  }
  if (input === STANDARD_STREAM && keyFilesOf(options).some((path) => [STANDARD_STREAM, "/dev/stdin"].includes(path))) {
    throw new UsageError("standard input cannot be both the key and the data; name a file for one of them");
  }
  refuseToOverwrite(options.output, [input], "the input");
  refuseToOverwrite(options.output, keyFilesOf(options), "a key file");
}

export function convertFile(
  verb: string,
  input: string,
  output: string,
  transform: (source: Bytes) => Bytes,
): Promise<void> {
  const size = output === STANDARD_STREAM ? 0 : (statOf(input, 0)?.size ?? 0);
  if (size === 0) return writeLocally(output, transform(readInput(input)));
  return withProgress(
    () => verb,
    size,
    (meter) => writeLocally(output, transform(meter(readInput(input)))),
  );
}

/** Only `--kms-key` needs AWS, so the SDK is not loaded before. */
export async function connectOnDemand(): Promise<Connection> {
  return (await import("../connection.ts")).connectionFor({});
}
