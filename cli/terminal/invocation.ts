/** Records how the command was called, so that the commands that we suggest use the same options. */
import { commandText, type Flags, wordsOf } from "../../client/caller.ts";

interface CommandOptions {
  readonly identity?: readonly string[];
  readonly key?: string;
  readonly keyFile?: string;
  readonly passphraseFile?: string;
  readonly allowLegacy?: boolean;
  readonly stack?: string;
  readonly instance?: string;
  readonly profile?: string;
  readonly region?: string;
  readonly local?: boolean;
  readonly port?: number;
}

let current: CommandOptions = {};

export function noteInvocation(options: CommandOptions): void {
  current = options;
}

export function wasIdentityGiven(): boolean {
  return current.identity !== undefined;
}

/** A command that works when it is pasted: it reaches the same stack as this run did, and `rekey` has its keys. */
export function suggest(command: string, name?: string, flags: Flags = {}): string {
  const { stack, instance, profile, region, local, port } = current;
  const keys = command === "rekey" ? keysThatOpen() : {};
  return commandText(command, name, { ...flags, ...keys, stack, instance, profile, region, local, port });
}

function keysThatOpen(): Flags {
  const { identity, key, keyFile, passphraseFile, allowLegacy } = current;
  return {
    identity,
    // The key itself must not be printed.
    key: key && "YOUR_KEY",
    "key-file": keyFile,
    "passphrase-file": passphraseFile,
    "allow-legacy": allowLegacy,
  };
}

/** The options that an AWS CLI command needs to reach the same account. */
export function awsCliOptions(): string {
  return wordsOf({ profile: current.profile, region: current.region })
    .map((word) => ` ${word}`)
    .join("");
}
