/** Which uploads are taken, and what their outputs are called. */

/** `key` is S3's word for an object's name. */
export interface Address {
  readonly bucket: string;
  readonly key: string;
}

export interface Routing {
  readonly prefix: string;
  readonly suffix: string;
  readonly outputPrefix: string;
  readonly outputSuffix: string;
  readonly stripPrefix?: boolean;
  readonly stripSuffix?: boolean;
}

export const SAME_KEYS: Routing = { prefix: "", suffix: "", outputPrefix: "", outputSuffix: "" };

export const MAX_KEY_BYTES = 1024;

export function passesFilter({ prefix, suffix }: Routing, key: string): boolean {
  return key.startsWith(prefix) && key.endsWith(suffix);
}

export function outputKeyOf(routing: Routing, key: string): string {
  return routing.outputPrefix + withoutStripped(routing, key) + routing.outputSuffix;
}

export function inboxKeyOf(routing: Routing, outputKey: string): string | undefined {
  const [before, after] = stripped(routing);
  const kept = outputKey.slice(routing.outputPrefix.length, outputKey.length - routing.outputSuffix.length);
  const key = before + kept + after;
  return outputKeyOf(routing, key) === outputKey ? key : undefined;
}

/** Says why an upload can have no output, if that is so. */
export function whyUnnamable(routing: Routing, key: string): string | undefined {
  if (withoutStripped(routing, key) === "") {
    return "nothing is left of its name once the prefix and suffix are stripped";
  }
  if (Buffer.byteLength(outputKeyOf(routing, key)) <= MAX_KEY_BYTES) return undefined;
  return "the output's name would be longer than S3's 1,024 bytes; upload it under a shorter name";
}

/** How the name of every output starts. */
export function outputStartOf({ prefix, outputPrefix, stripPrefix }: Routing): string {
  return outputPrefix + (stripPrefix ? "" : prefix);
}

/** Whether outputs written to the inbox itself could be taken for new uploads. */
export function wouldLoop(routing: Routing): boolean {
  const start = outputStartOf(routing);
  return start.startsWith(routing.prefix) || routing.prefix.startsWith(start);
}

/** What the S3 console makes for a new folder. */
export function isFolderMarker({ key, size }: { readonly key: string; readonly size: number }): boolean {
  return key.endsWith("/") && size === 0;
}

function stripped({ prefix, suffix, stripPrefix, stripSuffix }: Routing): [before: string, after: string] {
  return [stripPrefix ? prefix : "", stripSuffix ? suffix : ""];
}

function withoutStripped(routing: Routing, key: string): string {
  const [before, after] = stripped(routing);
  return key.slice(before.length, key.length - after.length);
}
