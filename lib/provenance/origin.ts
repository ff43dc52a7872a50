/** Which inbox, route and name an output came from, in few enough bytes to fit in its metadata. */
import { createHash } from "node:crypto";
import { decodeKey, encodeKey } from "../contract/messages.ts";
import { receiptFolderOf } from "../contract/receipt.ts";
import type { Address } from "../contract/routing.ts";

const MAX_NAMES_LENGTH = 600;

export interface Origin {
  /** Absent for the single route of a pipeline without `routes`. */
  readonly route?: string;
  /** See `inboxIdOf`. */
  readonly inbox: string;
  /** The folder of the upload's receipts, which is a hash of its name. `rekey` may not know that name. */
  readonly folder?: string;
  /**
   * What the upload's name and the output's do not share, as in `in/,.gpg,out/,`. Absent if that is nothing, or very
   * long.
   */
  readonly names?: string;
}

export function originOf(route: string | undefined, { bucket, key }: Address, outputKey: string): Origin {
  const names = key === outputKey ? undefined : differencesOf(key, outputKey).map(encodeKey).join(",");
  return {
    route,
    inbox: inboxIdOf(bucket),
    folder: receiptFolderOf(key),
    names: names && names.length <= MAX_NAMES_LENGTH ? names : undefined,
  };
}

/** Tells apart the pipelines that share an output bucket, without showing a partner the inbox's name. */
export function inboxIdOf(bucket: string): string {
  return createHash("sha256").update(bucket).digest("hex").slice(0, 12);
}

/** Returns undefined for an output that has been copied to another name. */
export function uploadNameIn({ names, folder }: Origin, outputKey: string): string | undefined {
  const [prefix = "", suffix = "", outputPrefix = "", outputSuffix = ""] = names?.split(",").map(decodeKey) ?? [];
  const name = prefix + outputKey.slice(outputPrefix.length, outputKey.length - outputSuffix.length) + suffix;
  return receiptFolderOf(name) === folder ? name : undefined;
}

/** What comes before and after the longest text that two names share, in the first and then in the second. */
export function differencesOf(first: string, second: string): string[] {
  const characters = [...first];
  let [shared, start] = ["", 0];
  for (let end = 1; end <= characters.length; end++) {
    const text = characters.slice(start, end).join("");
    if (second.includes(text)) shared = text;
    else start++;
  }
  return [first, second].flatMap((name) => [
    name.slice(0, name.indexOf(shared)),
    name.slice(name.indexOf(shared) + shared.length),
  ]);
}
