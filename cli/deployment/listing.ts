import { paginateListObjectsV2, type S3Client } from "@aws-sdk/client-s3";
import { decodeKey } from "../../functions/contract/messages.ts";
import {
  inboxKeyOf,
  isFolderMarker,
  outputStartOf,
  passesFilter,
  type Routing,
} from "../../functions/contract/routing.ts";
import { interrupted } from "../terminal/interrupt.ts";
import type { Deployment, OutputPlace } from "./deployment.ts";

export interface Entry {
  /** Its name in the inbox. */
  readonly key: string;
  readonly size: number;
  readonly time?: Date;
}

export interface OutputEntry extends Entry {
  readonly outputKey: string;
}

/** The inbox's objects that the function takes. */
export async function* listInbox({ s3, outputs, routing }: Deployment, prefix: string): AsyncIterable<Entry> {
  const start = routing.prefix.startsWith(prefix) ? routing.prefix : prefix;
  for await (const entry of list(s3, outputs.InboxBucket, start)) {
    if (passesFilter(routing, entry.key)) yield entry;
  }
}

/** The outputs whose names in the inbox start with a prefix. */
export async function* listOutputs(place: OutputPlace, prefix: string): AsyncIterable<OutputEntry> {
  for await (const entry of listUnder(place, outputPrefixFor(place.routing, prefix))) {
    if (entry.key.startsWith(prefix)) yield entry;
  }
}

/** As `listOutputs`, but if that finds none, the prefix is taken to be of the outputs' own names. */
export async function listEitherWay(place: OutputPlace, prefix: string): Promise<OutputEntry[]> {
  const entries: OutputEntry[] = [];
  for await (const entry of listOutputs(place, prefix)) entries.push(entry);
  if (entries.length > 0 || outputPrefixFor(place.routing, prefix) === prefix) return entries;
  for await (const entry of listUnder(place, prefix)) entries.push(entry);
  return entries;
}

async function* listUnder({ s3, outputs, routing }: OutputPlace, outputPrefix: string): AsyncIterable<OutputEntry> {
  for await (const entry of list(s3, outputs.OutputBucket, outputPrefix)) {
    const key = inboxKeyOf(routing, entry.key);
    if (key && passesFilter(routing, key)) yield { ...entry, key, outputKey: entry.key };
  }
}

function outputPrefixFor(routing: Routing, inboxPrefix: string): string {
  const rest = inboxPrefix.slice(routing.prefix.length);
  // The end of the prefix may be part of a suffix that the outputs do not have.
  const certain = routing.stripSuffix
    ? rest.slice(0, Math.max(0, rest.length - routing.suffix.length)).toWellFormed()
    : rest;
  return outputStartOf(routing) + certain.replace(/\uFFFD$/, "");
}

async function* list(client: S3Client, bucket: string, prefix: string): AsyncIterable<Entry> {
  // XML cannot carry every character that a name can.
  const request = { Bucket: bucket, Prefix: prefix, EncodingType: "url" } as const;
  for await (const page of paginateListObjectsV2({ client }, { ...request }, { abortSignal: interrupted })) {
    for (const { Key = "", Size: size = 0, LastModified: time } of page.Contents ?? []) {
      const entry = { key: (page.EncodingType === "url" && decodeKey(Key)) || Key, size, time };
      if (!isFolderMarker(entry)) yield entry;
    }
    if (!page.IsTruncated) return;
  }
}
