/** The listings that fauxqs lacks, or answers differently from S3. */
import { encodeKey } from "../../lib/contract/messages.ts";
import { escapeXml, type MultipartUpload, unescapeXml } from "./fauxqs.ts";
import type { S3Request } from "./s3-request.ts";

type Query = S3Request["query"];

const PAGE_SIZE = 1000;

/** S3 sends the next marker even with the last page, and 0 with an empty one. */
export function partsXml(multipart: MultipartUpload, query: Query): string {
  const after = Number(query["part-number-marker"] || 0);
  const max = pageSize(query["max-parts"]);
  const rest = [...multipart.parts.values()].filter(({ partNumber }) => partNumber > after);
  const page = rest.sort((a, b) => a.partNumber - b.partNumber).slice(0, max);
  const parts = page.map(({ partNumber, etag, body, checksumValue }) =>
    element("Part", {
      PartNumber: partNumber,
      ETag: etag,
      Size: body.length,
      [`Checksum${multipart.checksumAlgorithm}`]: multipart.checksumAlgorithm && checksumValue,
    }),
  );
  const markers = { PartNumberMarker: after, NextPartNumberMarker: page.at(-1)?.partNumber ?? 0 };
  const names = { Bucket: multipart.bucket, Key: multipart.key, UploadId: multipart.uploadId };
  return element("ListPartsResult", { ...names, ...markers, MaxParts: max, IsTruncated: rest.length > max }, parts);
}

/** In order of name, and then of age. Here too, the last page has markers. */
export function multipartsXml(bucket: string, all: MultipartUpload[], query: Query): string {
  const { prefix = "", "key-marker": keyMarker = "", "upload-id-marker": idMarker } = query;
  const matching = all.filter((multipart) => multipart.bucket === bucket && multipart.key.startsWith(prefix));
  const sorted = matching.sort((a, b) => Buffer.compare(Buffer.from(a.key), Buffer.from(b.key)));
  const marked = sorted.findIndex(({ key, uploadId }) => key === keyMarker && uploadId === idMarker);
  const rest = marked < 0 ? sorted.filter(({ key }) => key > keyMarker) : sorted.slice(marked + 1);
  const page = rest.slice(0, pageSize(query["max-uploads"]));
  const entries = page.map(({ key, uploadId, initiated }) =>
    element("Upload", { Key: key, UploadId: uploadId, Initiated: initiated.toISOString() }),
  );
  const markers = {
    KeyMarker: keyMarker,
    NextKeyMarker: page.at(-1)?.key ?? "",
    NextUploadIdMarker: page.at(-1)?.uploadId ?? "",
  };
  return element(
    "ListMultipartUploadsResult",
    { Bucket: bucket, Prefix: query.prefix, ...markers, IsTruncated: rest.length > page.length },
    entries,
  );
}

/** Applies `encoding-type=url` to a listing. */
export function withEncodedNames(xml: string): string {
  return xml
    .replace(
      /<(Key|Prefix|Delimiter|StartAfter|(?:Next)?(?:Key)?Marker)>([^<]*)/g,
      (_match, tag: string, text: string) => `<${tag}>${encodeKey(unescapeXml(text))}`,
    )
    .replace("<IsTruncated>", "<EncodingType>url</EncodingType>$&");
}

function pageSize(asked: string | undefined): number {
  return Math.min(Number(asked) || PAGE_SIZE, PAGE_SIZE);
}

function element(
  name: string,
  fields: Record<string, string | number | boolean | undefined>,
  children: string[] = [],
): string {
  const present = Object.entries(fields).filter(([, value]) => value !== undefined);
  const leaves = present.map(([tag, value]) => `<${tag}>${escapeXml(String(value))}</${tag}>`);
  return `<${name}>${[...leaves, ...children].join("")}</${name}>`;
}
