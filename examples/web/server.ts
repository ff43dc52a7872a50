/**
 * Takes uploads, says how they went, and serves their plaintext.
 *
 * It has NO SIGN-IN: whoever reaches it can upload, and whoever has a file's link can read it. Check who is asking, in
 * each route, before you let it listen on anything but this machine.
 */
import { basename } from "node:path/posix";
import { pipeline } from "node:stream/promises";
import type { ByteRange, Client, OpenedOutput } from "bucket-cipher/client";
import express, { type ErrorRequestHandler, type Request } from "express";

const PORT = Number(process.env.PORT ?? 8080);
const MAX_BYTES = 2 ** 30;

/** A folder for each upload means that none replaces another. A browser would resolve a name of dots away. */
const UPLOAD_NAME = /^uploads\/[\da-f-]{36}\/(?!\.\.?$)[^/]+$/;

export function serve(client: Client): void {
  const app = express();
  app.use((request, response, next) => {
    // Another site could point a name of its own at this address.
    if (request.hostname !== "127.0.0.1") throw refusal(403, `open http://127.0.0.1:${PORT}`);
    response.set({ "X-Content-Type-Options": "nosniff", "Content-Security-Policy": "default-src 'self'" });
    next();
  });
  app.use(express.static(`${import.meta.dirname}/page`));

  app.put("/upload", async (request, response) => {
    const size = Number(request.get("Content-Length"));
    if (!(size <= MAX_BYTES)) throw refusal(413, "a file can have at most 1 GiB");
    // The client would destroy the request if it failed, and we could not answer.
    const body = request.iterator({ destroyOnReturn: false });
    await client.upload(nameIn(request), body, { size, contentType: request.get("Content-Type") });
    response.json({});
  });

  app.get("/status", async (request, response) => {
    const { state, cause } = await client.status(nameIn(request));
    response.json({ state, cause });
  });

  app.get("/download", async (request, response) => {
    const output = await client.open(nameIn(request));
    const { size = 0, etag, lastModified, contentType = "application/octet-stream" } = output;
    const range = rangeIn(request, output);
    if (range === "unsatisfiable") return void response.status(416).set("Content-Range", `bytes */${size}`).end();

    // The uploader chose the type, so the file is saved and never shown. Were it shown, it could run nothing.
    response.attachment(basename(nameIn(request))).set("Content-Security-Policy", "sandbox; default-src 'none'");
    response.setHeader("Content-Type", contentType);
    response.set({ ETag: etag, "Last-Modified": lastModified.toUTCString(), "Accept-Ranges": "bytes" });
    response.set("Content-Length", String(range ? range.end - range.start + 1 : size));
    if (range) response.status(206).set("Content-Range", `bytes ${range.start}-${range.end}/${size}`);
    // If a check fails on the way, this cuts the connection, and the browser calls the download failed.
    await pipeline(request.method === "HEAD" ? [] : await output.read(range), response);
  });

  app.use(((error, _request, response, _next) => {
    const status = error.status ?? (error.code === "NOT_FOUND" ? 404 : 500);
    if (status === 500 && !response.destroyed) console.error(error.message);
    if (!response.headersSent) response.status(status).json({ cause: error.message });
  }) satisfies ErrorRequestHandler);

  const server = app.listen(PORT, "127.0.0.1", (error) => {
    if (error) throw error;
    console.log(`Open http://127.0.0.1:${PORT}`);
  });
  // Node would end an upload after five minutes.
  server.requestTimeout = 0;
}

function nameIn({ query: { name } }: Request): string {
  if (typeof name !== "string" || !UPLOAD_NAME.test(name)) throw refusal(400, "that is not a file's name");
  return name;
}

/** HTTP lets a server answer several ranges, or a malformed one, with the whole file. A stale `If-Range` demands it. */
function rangeIn(
  request: Request,
  { size = 0, etag }: OpenedOutput,
): Required<ByteRange> | "unsatisfiable" | undefined {
  if ((request.get("If-Range") ?? etag) !== etag) return undefined;
  // Express refuses a tail that is longer than the file.
  const tail = Number(/^bytes=-(\d+)$/.exec(request.get("Range") ?? "")?.[1]);
  if (tail > size) return size > 0 ? { start: 0, end: size - 1 } : undefined;
  const ranges = request.range(size, { combine: true });
  if (ranges === -1) return "unsatisfiable";
  return typeof ranges === "object" && ranges.type === "bytes" && ranges.length === 1 ? ranges[0] : undefined;
}

function refusal(status: number, cause: string): Error {
  return Object.assign(new Error(cause), { status });
}
