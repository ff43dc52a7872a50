/**
 * A loopback S3 that generates its sources and discards what is written, run as a process of its own.
 * An inbox name starts with its size, as in `inbox/4096/a`, or is `inbox/file/` and then a file's path and any last
 * segment.
 * `output/stored/` holds eight outputs.
 * Arguments: the link as JSON, then a TLS key and certificate.
 */
import { randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createReadStream, readFileSync, statSync } from "node:fs";
import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { crc32 } from "node:zlib";
import { keyId } from "../lib/cipher/cipher.ts";
import { crc32ToBase64 } from "../lib/transfer/framing.ts";
import { localOutputs } from "../local/address.ts";
import { stacksXml } from "../local/emulator/cloudformation.ts";
import { ETAG, listingOf, type MadeUp, madeUpObjects, outputsOf, receiptOf, SMALL_SIZE, TIME } from "./made-up.ts";

export interface Link {
  /** For each connection. */
  readonly bytesPerSecond?: number;
  /** For all connections together, in both directions. */
  readonly sharedBytesPerSecond?: number;
  readonly latencyMs?: number;
  readonly tls?: boolean;
  /** What every secret holds, if not an XOR key. */
  readonly secret?: string;
  /** An age file, which is served as the output `rekey/a`. */
  readonly ageFile?: string;
  readonly madeUp?: MadeUp;
}

export interface Tally {
  requests: number;
  /** The requests that S3 bills at the higher rate. */
  writes: number;
  objectsWritten: number;
  bytesWritten: number;
  /** The bodies of all requests and answers. */
  bytesMoved: number;
  /** This one is never reset. */
  secretsEverRead: number;
}

interface Written {
  size: number;
  readonly headers: IncomingHttpHeaders;
}

const PATTERN = randomBytes(256 * 1024);
const COMMON_HEADERS = { etag: ETAG, "last-modified": TIME.toUTCString() };

const SECRET = PATTERN.subarray(0, 32);
const STORED_SIZE = 573 * PATTERN.length;
const STORED_HEADERS = {
  "x-amz-meta-bc-format": "1",
  "x-amz-meta-bc-cipher": "xor",
  "x-amz-meta-bc-key-id": keyId(SECRET),
  "x-amz-meta-bc-key-secret": "key",
  "x-amz-meta-bc-source-size": STORED_SIZE,
  "x-amz-checksum-crc32": crc32ToBase64([...generate(0, STORED_SIZE)].reduce((sum, piece) => crc32(piece, sum), 0)),
};

const AGE_HEADERS = {
  "x-amz-meta-bc-format": "1",
  "x-amz-meta-bc-cipher": "age",
  "x-amz-meta-bc-key-id": "former",
  "x-amz-meta-bc-source-size": 2 ** 30,
};

const [linkJson = "{}", keyFile, certificateFile = ""] = process.argv.slice(2);
const link: Link = JSON.parse(linkJson);
const MADE_UP = madeUpObjects(Buffer.alloc(link.madeUp?.size ?? SMALL_SIZE, PATTERN), SECRET);
const objects = new Map<string, Written>();
const uploads = new Map<string, Written>();
let sharedLinkFreeAt = 0;
const NOTHING = { requests: 0, writes: 0, objectsWritten: 0, bytesWritten: 0, bytesMoved: 0 };
const tally: Tally = { ...NOTHING, secretsEverRead: 0 };

async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const { pathname: path, searchParams: query } = new URL(request.url ?? "", "http://127.0.0.1");
  tally.requests++;
  if (request.method === "PUT" || request.method === "POST") tally.writes++;
  if (link.latencyMs) await sleep(link.latencyMs);
  const size = await discard(request);
  const answer = (body = "", headers = {}): void =>
    void response.writeHead(200, { ...COMMON_HEADERS, ...headers }).end(body);
  const commit = (written: Written): void => {
    objects.set(path, written);
    tally.objectsWritten++;
    tally.bytesWritten += written.size;
  };
  const headers = Object.fromEntries(
    Object.entries(request.headers).filter(([name]) => name.startsWith("x-amz-meta-")),
  );
  const upload = uploads.get(query.get("uploadId") ?? "");
  const sourceSize = /^\/inbox\/(\d+)\/./.exec(path)?.[1];

  if (request.headers["x-amz-target"] === "secretsmanager.GetSecretValue") tally.secretsEverRead++;
  const outputs = (): Record<string, string> | undefined => link.madeUp && outputsOf(link.madeUp);
  // The command of version 0.5 finds a local pipeline's outputs in its queue's tags.
  if (request.headers["x-amz-target"]) {
    return answer(JSON.stringify({ SecretString: link.secret ?? SECRET.toString("hex"), Tags: outputs() }));
  }
  if (path === "/") return answer(stacksXml({ ...localOutputs(`http://${request.headers.host}`), ...outputs() }));
  const [, bucket = "", folder = ""] = path.split("/");
  const isRead = request.method === "GET" || request.method === "HEAD";
  if (link.madeUp && isRead && folder === "") return answer(listingOf(link.madeUp, bucket, query));
  if (link.madeUp && bucket === "receipts") return answer(receiptOf(path.slice("/receipts/receipts/".length)));
  if (isRead && query.has("tagging")) return answer("<Tagging/>");
  const madeUp = isRead && /^\/\w+\/(many|three)\/\d/.test(path) && MADE_UP[bucket];
  if (madeUp)
    return send(
      request,
      response,
      madeUp.body.length,
      (start, end) => [madeUp.body.subarray(start, end)],
      madeUp.headers,
    );
  // A job file holds what its own key spells out.
  if (path.startsWith("/work/")) return answer(decodeURIComponent(path.slice("/work/".length)));
  if (sourceSize) return send(request, response, Number(sourceSize), generate);
  if (path.startsWith("/inbox/file/"))
    return sendFile(request, response, path.slice("/inbox/file".length).replace(/\/[^/]*$/, ""));
  if (link.ageFile && path === "/output/rekey/a" && isRead) {
    return sendFile(request, response, link.ageFile, AGE_HEADERS);
  }
  if (link.ageFile && query.has("list-type")) {
    return answer(
      `<ListBucketResult><Contents><Key>rekey/a</Key><Size>${statSync(link.ageFile).size}</Size></Contents></ListBucketResult>`,
    );
  }
  if (request.headers["x-amz-copy-source"]) return answer('<CopyPartResult><ETag>"stand-in"</ETag></CopyPartResult>');
  if (path.startsWith("/output/stored/") && !path.endsWith("/")) {
    return send(request, response, STORED_SIZE, generate, STORED_HEADERS);
  }
  if (query.has("list-type")) {
    const names = path.startsWith("/output") ? [..."12345678"] : [];
    const contents = names.map((name) => `<Contents><Key>stored/${name}</Key><Size>${STORED_SIZE}</Size></Contents>`);
    return answer(`<ListBucketResult>${query.get("prefix") === "stored/" ? contents.join("") : ""}</ListBucketResult>`);
  }
  if (query.has("uploads")) {
    const id = randomUUID();
    uploads.set(id, { size: 0, headers });
    return answer(`<InitiateMultipartUploadResult><UploadId>${id}</UploadId></InitiateMultipartUploadResult>`);
  }
  if (upload && request.method === "POST") {
    commit(upload);
    return answer('<CompleteMultipartUploadResult><ETag>"stand-in"</ETag></CompleteMultipartUploadResult>');
  }
  if (request.method === "PUT") {
    if (upload) upload.size += size;
    else commit({ size, headers });
    return answer();
  }
  const object = objects.get(path);
  if (object) return answer("", { ...object.headers, "content-length": object.size });
  response.writeHead(404, { "content-length": 0 }).end();
}

function sendFile(request: IncomingMessage, response: ServerResponse, file: string, headers = {}): Promise<void> {
  const read = (start: number, end: number): AsyncIterable<Buffer> =>
    createReadStream(file, { start, end: end - 1, highWaterMark: 2 ** 20 });
  return send(request, response, statSync(file).size, read, headers);
}

async function discard(request: IncomingMessage): Promise<number> {
  const startedAt = performance.now();
  let size = 0;
  request.on("data", (piece: Buffer) => {
    size += piece.length;
    tally.bytesMoved += piece.length;
    const ahead = msAheadOfLink(startedAt, size, piece.length);
    if (ahead < 2) return;
    request.pause();
    setTimeout(() => request.resume(), ahead);
  });
  await once(request, "end");
  return size;
}

function* generate(start: number, end: number): Iterable<Buffer> {
  for (let at = start; at < end; ) {
    const phase = at % PATTERN.length;
    const piece = PATTERN.subarray(phase, phase + end - at);
    at += piece.length;
    yield piece;
  }
}

async function send(
  request: IncomingMessage,
  response: ServerResponse,
  size: number,
  read: (start: number, end: number) => Iterable<Buffer> | AsyncIterable<Buffer>,
  headers = {},
): Promise<void> {
  const [range, first = 0, last] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? "") ?? [];
  const [start, end] = [Number(first), last ? Math.min(Number(last) + 1, size) : size];
  const contentRange = range && { "content-range": `bytes ${start}-${end - 1}/${size}` };
  response.writeHead(range ? 206 : 200, {
    ...COMMON_HEADERS,
    ...headers,
    ...contentRange,
    "content-length": end - start,
  });
  const startedAt = performance.now();
  let sent = 0;
  for await (const piece of request.method === "GET" ? read(start, end) : []) {
    sent += piece.length;
    tally.bytesMoved += piece.length;
    const ahead = msAheadOfLink(startedAt, sent, piece.length);
    if (ahead >= 1) await sleep(ahead);
    if (!response.write(piece)) await once(response, "drain");
  }
  response.end();
}

/** How long a connection must wait, having moved `total` bytes, of which `latest` just now. */
function msAheadOfLink(startedAt: number, total: number, latest: number): number {
  const now = performance.now();
  // A few milliseconds of credit make up for timers that fire late.
  if (link.sharedBytesPerSecond) {
    sharedLinkFreeAt = Math.max(sharedLinkFreeAt, now - 5) + (1000 * latest) / link.sharedBytesPerSecond;
  }
  return Math.max(sharedLinkFreeAt, startedAt + (1000 * total) / (link.bytesPerSecond ?? Infinity)) - now;
}

// A client may hang up at any time. What it then failed to write shows in the tally.
const handle = (request: IncomingMessage, response: ServerResponse): unknown =>
  serve(request, response).catch(() => response.destroy());
const server = keyFile
  ? createTlsServer({ key: readFileSync(keyFile), cert: readFileSync(certificateFile) }, handle)
  : createServer(handle);
// A contender's connections must last while the others take their turns.
server.keepAliveTimeout = 0;
server.listen(0, "127.0.0.1", () => process.send?.((server.address() as AddressInfo).port));
process.on("message", () => {
  process.send?.(tally);
  Object.assign(tally, NOTHING);
});
process.on("disconnect", () => process.exit());
