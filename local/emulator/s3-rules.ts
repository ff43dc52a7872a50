/** The checks and responses that S3 has and fauxqs lacks. */
import type { IncomingHttpHeaders } from "node:http";
import { crc32 } from "node:zlib";
import { crc32ToBase64 } from "../../lib/transfer/framing.ts";
import { whyTooLarge } from "../capacity.ts";
import { checkConditionalWrite, type MultipartUpload, S3Error } from "./fauxqs.ts";
import { multipartsXml, partsXml } from "./s3-listings.ts";
import type { S3Request } from "./s3-request.ts";
import type { Store } from "./store.ts";

/** fauxqs would take these for plain reads, writes and deletes of the object. */
const UNSUPPORTED = ["acl", "tagging", "retention", "legal-hold", "restore", "versions", "versionId"];

/** Refuses an object that would not fit in memory. It runs before the body is read. */
export function checkRoom(store: Store, { bucket, key, query, headers }: S3Request): void {
  const incoming = Number(headers["x-amz-decoded-content-length"] ?? headers["content-length"] ?? 0);
  const multipart = store.getMultipartUpload(query.uploadId ?? "");
  const stored = store
    .objectsIn(bucket)
    .reduce((sum, object) => sum + (object.key === key ? 0 : object.contentLength), 0);
  const open = store.openMultiparts().reduce((sum, each) => sum + (each.bucket === bucket ? sizeOf(each) : 0), 0);
  const reason = whyTooLarge(incoming + (multipart ? sizeOf(multipart) : 0), incoming + stored + open);
  if (reason) throw new S3Error("EntityTooLarge", reason, 400);
}

/** Throws what S3 would. Returns the response to a request that fauxqs does not know. */
export function applyS3Rules(store: Store, request: S3Request, body: Buffer): string | undefined {
  const { method, bucket, key, query, headers } = request;
  const unsupported = UNSUPPORTED.find((name) => name in query);
  if (unsupported) throw new S3Error("NotImplemented", `The local pipeline does not support ?${unsupported}.`, 501);
  if (method === "GET" && "location" in query) return "<LocationConstraint/>";
  if (method === "GET" && "uploads" in query) return multipartsXml(bucket, store.openMultiparts(), query);

  const multipart = store.getMultipartUpload(query.uploadId ?? "");
  if (query.uploadId !== undefined && (multipart?.bucket !== bucket || multipart.key !== key)) {
    throw new S3Error("NoSuchUpload", "The upload does not exist.", 404);
  }
  if (headers["if-match"] && ["PUT", "POST", "DELETE"].includes(method) && query.partNumber === undefined) {
    if (method === "PUT" && (headers["if-match"] === "*" || headers["if-none-match"])) {
      throw new S3Error("NotImplemented", "S3 does not take these conditions.", 501);
    }
    checkConditionalWrite(headers, store.headObject(bucket, key));
  }
  if (headers["x-amz-copy-source-if-match"]) checkCopySource(store, headers);
  if (method === "POST" && "uploads" in query) store.nextChecksumType = headers["x-amz-checksum-type"]?.toString();
  if (multipart && method === "POST") checkComplete(store, multipart, headers, body.toString());
  return multipart && method === "GET" ? partsXml(multipart, query) : undefined;
}

/** S3 makes a copied part's checksum, if the upload has an algorithm, and gives it in the answer. */
export function withCopyChecksum(store: Store, { query }: S3Request, xml: string): string {
  const multipart = store.getMultipartUpload(query.uploadId ?? "");
  const part = multipart?.checksumAlgorithm === "CRC32" && multipart.parts.get(Number(query.partNumber));
  if (!part) return xml;
  part.checksumValue = crc32ToBase64(crc32(part.body));
  return xml.replace("</CopyPartResult>", `<ChecksumCRC32>${part.checksumValue}</ChecksumCRC32>$&`);
}

function checkCopySource(store: Store, headers: IncomingHttpHeaders): void {
  const [, bucket = "", key = ""] =
    /^\/?([^/]+)\/(.*)$/s.exec(decodeURIComponent(`${headers["x-amz-copy-source"]}`)) ?? [];
  if (store.headObject(bucket, key).etag !== headers["x-amz-copy-source-if-match"]) {
    throw new S3Error("PreconditionFailed", "The source does not have that ETag.", 412);
  }
}

function checkComplete(store: Store, multipart: MultipartUpload, headers: IncomingHttpHeaders, xml: string): void {
  const refuse = (code: string, message: string, status = 400): never => {
    throw new S3Error(code, message, status);
  };
  const parts = xml.match(/<Part>.*?<\/Part>/gs) ?? refuse("InvalidRequest", "The request lists no parts.");
  for (const part of parts) {
    const [number, crc32] = ["PartNumber", "ChecksumCRC32"].map((tag) => new RegExp(`<${tag}>(.*?)<`).exec(part)?.[1]);
    const isKnown = multipart.checksumAlgorithm && crc32 === multipart.parts.get(Number(number))?.checksumValue;
    if (crc32 && !isKnown) refuse("InvalidPart", "A part's checksum is not the one on record.");
  }
  const { checksumType, isOvertaken } = store.notesOn(multipart);
  const { "x-amz-mp-object-size": size, "x-amz-checksum-type": type } = headers;
  if (type && multipart.checksumAlgorithm === "CRC32" && type !== (checksumType ?? "COMPOSITE")) {
    refuse("InvalidRequest", "The upload was created with another checksum type.");
  }
  if (size !== undefined && Number(size) !== sizeOf(multipart)) {
    refuse("InvalidRequest", "The declared size does not match the parts.");
  }
  checkConditionalWrite(headers, store.peekObject(multipart.bucket, multipart.key));
  if ((headers["if-match"] || headers["if-none-match"]) && isOvertaken) {
    refuse("ConditionalRequestConflict", "The object was written or deleted after this upload began.", 409);
  }
}

function sizeOf(multipart: MultipartUpload): number {
  return [...multipart.parts.values()].reduce((sum, { body }) => sum + body.length, 0);
}
