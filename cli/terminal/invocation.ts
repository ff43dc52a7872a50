/** How the command was called, and the commands that we suggest in turn. */
import { commandText, type Flags, wordsOf } from "../../client/caller.ts";

interface Invocation {
  readonly identity?: readonly string[];
  readonly stack?: string;
  readonly instance?: string;
  readonly profile?: string;
  readonly region?: string;
  readonly local?: boolean;
  readonly port?: number;
}

let current: Invocation = {};

export function noteInvocation(options: Invocation): void {
  current = options;
}

export function wasIdentityGiven(): boolean {
  return current.identity !== undefined;
}

/** A command that works when it is pasted: it reaches the same stack as this run did. */
export function suggest(command: string, name?: string, flags: Flags = {}): string {
  const { stack, instance, profile, region, local, port } = current;
  return commandText(command, name, { ...flags, stack, instance, profile, region, local, port });
}

/** What a command of the AWS CLI needs after it, to reach the same account. */
export function awsCliOptions(): string {
  return wordsOf({ profile: current.profile, region: current.region })
    .map((word) => ` ${word}`)
    .join("");
}
