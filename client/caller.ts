/** What the client needs from whoever calls it. It prints nothing itself, and knows of no terminal. */
import type { Bytes } from "../lib/cipher/cipher.ts";
import { describeError } from "../lib/contract/aws-errors.ts";
import { shellWord } from "../lib/contract/text.ts";

export type Flags = Readonly<Record<string, string | readonly string[] | number | boolean | undefined>>;

export interface Caller {
  readonly signal: AbortSignal;
  warn(message: string): void;
  /** Formats a command for a message to suggest. */
  suggest(command: string, name?: string, flags?: Flags): string;
  /** Formats an error's cause. */
  explain(error: unknown): string;
  /** The options that an AWS CLI command needs to reach the same account. */
  readonly awsCliOptions: string;
}

/** Counts bytes as they pass. */
export type Meter = (source: Bytes) => Bytes;

export const UNMETERED: Meter = (source) => source;

export function quietCaller(signal: AbortSignal, warn: Caller["warn"] = () => {}): Caller {
  return { signal, warn, suggest: commandText, explain: describeError, awsCliOptions: "" };
}

/** A command that works when it is pasted, whatever the name is. */
export function commandText(command: string, name?: string, flags: Flags = {}): string {
  const options = wordsOf(flags);
  const names = name === undefined ? [] : [shellWord(name)];
  const words = name?.startsWith("-") ? [...options, "--", ...names] : [...names, ...options];
  return `\`${["bucket-cipher", command, ...words].join(" ")}\``;
}

export function wordsOf(flags: Flags): string[] {
  return Object.entries(flags).flatMap(([name, value]) => {
    if (value === undefined || value === false) return [];
    return value === true ? [`--${name}`] : [value].flat().flatMap((each) => [`--${name}`, shellWord(String(each))]);
  });
}
