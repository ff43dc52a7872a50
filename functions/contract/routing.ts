/** Which inbox keys are taken, and what their outputs are called. An empty string does nothing. */
export interface Routing {
  readonly prefix: string;
  readonly suffix: string;
  readonly outputPrefix: string;
  readonly outputSuffix: string;
}

export const SAME_KEYS: Routing = { prefix: "", suffix: "", outputPrefix: "", outputSuffix: "" };

export function outputKeyOf({ outputPrefix, outputSuffix }: Routing, key: string): string {
  return outputPrefix + key + outputSuffix;
}

export function inboxKeyOf({ outputPrefix, outputSuffix }: Routing, outputKey: string): string | undefined {
  const key = outputKey.slice(outputPrefix.length, outputKey.length - outputSuffix.length);
  return outputPrefix + key + outputSuffix === outputKey ? key : undefined;
}

export function passesFilter({ prefix, suffix }: Routing, key: string): boolean {
  return key.startsWith(prefix) && key.endsWith(suffix);
}

/** Whether outputs written to the inbox itself would be taken as new uploads. */
export function wouldLoop({ prefix, outputPrefix }: Routing): boolean {
  return (outputPrefix + prefix).startsWith(prefix);
}

/** What the S3 console makes for a new folder. */
export function isFolderMarker({ key, size }: { readonly key: string; readonly size: number }): boolean {
  return key.endsWith("/") && size === 0;
}

/** Form encoding, as S3 uses it in events and in notification filters. */
export function encodeKey(key: string): string {
  return encodeURIComponent(key).replaceAll("%20", "+").replaceAll("%2F", "/");
}
