/** Requests that S3 takes and fauxqs would refuse or misread, rewritten so that it does as S3 does. */
import type { IncomingHttpHeaders } from "node:http";
import { decodeAwsChunked, escapeXml, S3Error } from "./fauxqs.ts";
import type { S3Request } from "./s3-request.ts";

const DEFAULT_CONTENT_TYPE = "binary/octet-stream";

const contentTypes = new WeakMap<IncomingHttpHeaders, string>();

/** The web framework refuses a malformed content type, so it is hidden from it. */
export function hideContentType({ bucket, key, headers }: S3Request): void {
  if (!bucket || !key) return;
  contentTypes.set(headers, headers["content-type"] || DEFAULT_CONTENT_TYPE);
  headers["content-type"] = "application/octet-stream";
}

/** Corrects the headers, and returns the body as fauxqs needs it. */
export function repair({ method, query, headers }: S3Request, body: Buffer): Buffer {
  headers["content-type"] = contentTypes.get(headers) ?? headers["content-type"];
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(headers.range ?? "") ?? [];
  if ((!first && !last) || (first && last && Number(last) < Number(first))) delete headers.range;

  if (method === "POST" && ("uploadId" in query || "delete" in query)) return withoutNumericEntities(body);
  const encodings = headers["content-encoding"]?.split(/\s*,\s*/) ?? [];
  // Clients such as restic and mc say that a body is framed only in the way that they sign it.
  if (!encodings.includes("aws-chunked") && !headers["x-amz-content-sha256"]?.includes("STREAMING-")) return body;

  const decoded = decodeAwsChunked(body);
  if (decoded.body.length !== Number(headers["x-amz-decoded-content-length"] ?? decoded.body.length)) {
    throw new S3Error("IncompleteBody", "The body is not of the declared length.", 400);
  }
  Object.assign(headers, decoded.trailers, {
    "content-encoding": encodings.filter((name) => name !== "aws-chunked").join(","),
  });
  return decoded.body;
}

/** Clients in Go, such as rclone, write a quote as `&#34;`. fauxqs knows only the named entities. */
function withoutNumericEntities(xml: Buffer): Buffer {
  const decode = (_entity: string, code: string): string => escapeXml(String.fromCodePoint(Number(`0${code}`)));
  return Buffer.from(xml.toString().replace(/&#(\d+|x[\da-f]+);/gi, decode));
}
