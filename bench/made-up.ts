/**
 * The stand-in's made-up objects, which take no memory however many there are. Under `many/`, the inbox has as many
 * uploads of 4 KiB as the link says, and the output bucket their XOR outputs. Under `three/`, each has three.
 */
import { crc32 } from "node:zlib";
import { keyId } from "../lib/cipher/cipher.ts";
import { crc32ToBase64 } from "../lib/transfer/framing.ts";
import { describeObject } from "../lib/transfer/head.ts";
import { xorByteLoop } from "./byte-loop.ts";

export interface MadeUp {
  readonly count: number;
  /** Of each object, if not 4 KiB. */
  readonly size?: number;
  /** The number of an upload that has no output. */
  readonly missing?: number;
  /** Each upload has a receipt too, in no order of time. */
  readonly hasReceipts?: boolean;
}

export const SMALL_SIZE = 4096;
export const TIME = new Date(1_000_000_000_000);
export const ETAG = '"stand-in"';

const PAGE_SIZE = 1000;

/** What a local pipeline would say of its routes. */
const ROUTE_OUTPUTS = Object.fromEntries(
  ["many", "three"].map((name) => [
    `RouteFor${name}`,
    JSON.stringify({ name, variables: { INBOX_PREFIX: `${name}/`, XOR_KEY_SECRET_ID: "key" } }),
  ]),
);

export function outputsOf({ hasReceipts }: MadeUp): Record<string, string> {
  return { ...ROUTE_OUTPUTS, ...(hasReceipts && { ReceiptBucket: "receipts" }) };
}

export function receiptOf(key: string): string {
  const time = new Date(TIME.getTime() - crc32(key)).toISOString();
  const source = { bucket: "inbox", key, size: SMALL_SIZE, time };
  const output = { bucket: "output", key, size: SMALL_SIZE };
  return JSON.stringify({
    format: 1,
    result: "encrypted",
    time,
    source,
    output,
    cipher: "xor",
    sha256: "0".repeat(64),
  });
}

export function madeUpObjects(plaintext: Buffer, secret: Buffer): Record<string, { body: Buffer; headers: object }> {
  const body = Buffer.from(plaintext);
  xorByteLoop(body, secret, 0);
  const { digest } = describeObject(
    { bucket: "", key: "" },
    { ETag: ETAG, ContentLength: body.length, LastModified: TIME },
  );
  const headers = {
    "x-amz-meta-bc-format": "1",
    "x-amz-meta-bc-cipher": "xor",
    "x-amz-meta-bc-key-id": keyId(secret),
    "x-amz-meta-bc-key-secret": "key",
    "x-amz-meta-bc-source-size": body.length,
    "x-amz-meta-bc-source-upload": digest,
    "x-amz-checksum-crc32": crc32ToBase64(crc32(body)),
  };
  return { inbox: { body: plaintext, headers: {} }, output: { body, headers } };
}

/** Answers either version of ListObjects. */
export function listingOf(
  { count, missing, size = SMALL_SIZE }: MadeUp,
  bucket: string,
  query: URLSearchParams,
): string {
  const folder = bucket === "receipts" ? "receipts/" : "";
  const nameOf = (index: number): string =>
    folder + (index < count ? `many/${String(index).padStart(9, "0")}` : `three/${index - count}`);
  const prefix = query.get("prefix") ?? "";
  const after = query.get("continuation-token") ?? query.get("start-after") ?? query.get("marker") ?? "";
  let [index, end] = [0, count + 3];
  while (index < end) {
    const middle = Math.floor((index + end) / 2);
    if (nameOf(middle) > after && nameOf(middle) >= prefix) end = middle;
    else index = middle + 1;
  }
  const hasMore = (): boolean => index < count + 3 && nameOf(index).startsWith(prefix);
  const names: string[] = [];
  for (; names.length < PAGE_SIZE && hasMore(); index++) {
    if (bucket === "inbox" || index !== missing) names.push(nameOf(index));
  }
  const details = `<LastModified>${TIME.toISOString()}</LastModified><ETag>${ETAG}</ETag><Size>${size}</Size>`;
  const contents = names.map((name) => `<Contents><Key>${name}</Key>${details}</Contents>`).join("");
  const next = hasMore() ? `<NextContinuationToken>${names.at(-1)}</NextContinuationToken>` : "";
  return `<ListBucketResult><IsTruncated>${hasMore()}</IsTruncated>${next}${contents}</ListBucketResult>`;
}
