import { paginateListObjectsV2 } from "@aws-sdk/client-s3";
import { decodeKey } from "../../functions/contract/messages.ts";
import { inboxKeyOf, isFolderMarker, passesFilter } from "../../functions/contract/routing.ts";
import { interrupted } from "../terminal/interrupt.ts";
import type { Deployment } from "./deployment.ts";

export interface Entry {
  /** As in the inbox, without any output prefix or suffix. */
  readonly key: string;
  readonly size: number;
}

/** The inbox's objects that the function takes. */
export async function* listInbox(deployment: Deployment, prefix: string): AsyncIterable<Entry> {
  const { outputs, routing } = deployment;
  for await (const entry of list(deployment, outputs.InboxBucket, narrower(prefix, routing.prefix))) {
    if (passesFilter(routing, entry.key)) yield entry;
  }
}

/** The outputs whose inbox keys have a prefix. */
export async function* listOutputs(deployment: Deployment, prefix: string): AsyncIterable<Entry> {
  const { outputs, routing } = deployment;
  const outputPrefix = routing.outputPrefix + narrower(prefix, routing.prefix);
  for await (const entry of list(deployment, outputs.OutputBucket, outputPrefix)) {
    const key = inboxKeyOf(routing, entry.key);
    if (key?.startsWith(prefix) && passesFilter(routing, key)) yield { key, size: entry.size };
  }
}

function narrower(asked: string, filter: string): string {
  return filter.startsWith(asked) ? filter : asked;
}

async function* list({ s3: client }: Deployment, bucket: string, prefix: string): AsyncIterable<Entry> {
  // XML cannot carry every character that a key can.
  const request = { Bucket: bucket, Prefix: prefix, EncodingType: "url" } as const;
  for await (const page of paginateListObjectsV2({ client }, { ...request }, { abortSignal: interrupted })) {
    for (const { Key = "", Size: size = 0 } of page.Contents ?? []) {
      const entry = { key: page.EncodingType === "url" ? decodeKey(Key) : Key, size };
      if (!isFolderMarker(entry)) yield entry;
    }
  }
}
