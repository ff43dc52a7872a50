/** Which inbox, route and name an output came from, in few enough bytes to fit in its metadata. */
import { createHash } from "node:crypto";
import { decodeKey, encodeKey } from "../contract/messages.ts";
import { receiptFolderOf } from "../contract/receipt.ts";
import { type Address, type Routing, withoutSuffix } from "../contract/routing.ts";

const MAX_NAMES_LENGTH = 600;

export interface Origin {
  /** The route that a pipeline's own props describe has no name. */
  readonly route?: string;
  /** See `inboxIdOf`. */
  readonly inbox: string;
  /** The folder of the upload's receipts, which is a hash of its name. */
  readonly folder: string;
  /** What the upload's name and the output's do not share, as in `in/,.gpg,out/,`. Absent if that is very long. */
  readonly names?: string;
}

export function originOf(route: Routing & { readonly name?: string }, { bucket, key }: Address): Origin {
  const stripped = [route.stripPrefix ? route.prefix : "", key.slice(withoutSuffix(route, key).length)];
  const names = [...stripped, route.outputPrefix, route.outputSuffix].map(encodeKey).join(",");
  return {
    route: route.name,
    inbox: inboxIdOf(bucket),
    folder: receiptFolderOf(key),
    names: names.length <= MAX_NAMES_LENGTH ? names : undefined,
  };
}

/** Tells apart the pipelines that share an output bucket, without showing a partner the inbox's name. */
export function inboxIdOf(bucket: string): string {
  return createHash("sha256").update(bucket).digest("hex").slice(0, 12);
}

/** Returns nothing for an output that has been copied to another name. */
export function uploadNameIn({ names, folder }: Origin, outputKey: string): string | undefined {
  const [prefix = "", suffix = "", outputPrefix = "", outputSuffix = ""] = names?.split(",").map(decodeKey) ?? [];
  const name = prefix + outputKey.slice(outputPrefix.length, outputKey.length - outputSuffix.length) + suffix;
  return receiptFolderOf(name) === folder ? name : undefined;
}
