/** The local pipeline's S3 against what real S3 was recorded to answer, or is documented to. */
import * as S3 from "@aws-sdk/client-s3";
import { afterAll, beforeEach, describe, expect, test } from "vitest";
import { createS3Client } from "../../lib/aws/s3.ts";
import { localConnection } from "../../local/address.ts";
import { createEmulator } from "../../local/emulator/emulator.ts";
import { testAssumptions } from "../support/assumptions.ts";

const { app, store } = createEmulator();
const endpoint = await app.listen({ host: "127.0.0.1", port: 0 });
const s3 = createS3Client(localConnection(endpoint));
store.createBucket("bucket");
beforeEach(() => store.clearObjects());
afterAll(() => app.close());

const commands = { ...S3 };
const call = (name, input) => s3.send(new commands[`${name}Command`]({ Bucket: "bucket", Key: "k", ...input }));
const refusal = (name, input) =>
  call(name, input).then(
    () => "accepted",
    (error) => `${error.$metadata.httpStatusCode} ${error.name}`,
  );
const put = () => call("PutObject", { Body: "test" });

async function openUpload(settings) {
  const { UploadId } = await call("CreateMultipartUpload", settings);
  const { ETag, ChecksumCRC32 } = await call("UploadPart", { UploadId, PartNumber: 1, Body: "data" });
  return { UploadId, MultipartUpload: { Parts: [{ PartNumber: 1, ETag, ChecksumCRC32: settings && ChecksumCRC32 }] } };
}

test("ListParts sends a marker with the last page too, and 0 with an empty one", async () => {
  const { UploadId } = await openUpload();
  await call("UploadPart", { UploadId, PartNumber: 2, Body: "data" });
  const page = async (input) => {
    const { IsTruncated, NextPartNumberMarker, Parts = [] } = await call("ListParts", { UploadId, ...input });
    return [IsTruncated, NextPartNumberMarker, Parts.length];
  };
  expect(await page({})).toEqual([false, "2", 2]);
  expect(await page({ MaxParts: 1 })).toEqual([true, "1", 1]);
  expect(await page({ MaxParts: 1, PartNumberMarker: "1" })).toEqual([false, "2", 1]);
  expect(await page({ PartNumberMarker: "10" })).toEqual([false, "0", 0]);
});

test("ListMultipartUploads goes by name, and has markers on its last page", async () => {
  for (const Key of ["k2", "other", "k"]) await call("CreateMultipartUpload", { Key });
  const page = await call("ListMultipartUploads", { Prefix: "k" });
  expect(page).toMatchObject({ IsTruncated: false, NextKeyMarker: "k2", Uploads: [{ Key: "k" }, { Key: "k2" }] });
  expect(await call("ListMultipartUploads", { MaxUploads: 1, KeyMarker: "k" })).toMatchObject({
    IsTruncated: true,
    Uploads: [{ Key: "k2" }],
  });
});

test("listings encode names when asked to, and have a token only when there is more", async () => {
  for (const Key of ["a b+é/1", "c&d"]) await call("PutObject", { Key, Body: "" });
  const expected = { EncodingType: "url", CommonPrefixes: [{ Prefix: "a+b%2B%C3%A9/" }], Contents: [{ Key: "c%26d" }] };
  for (const name of ["ListObjects", "ListObjectsV2"])
    expect(await call(name, { EncodingType: "url", Delimiter: "/" })).toMatchObject(expected);
  const { NextContinuationToken: ContinuationToken } = await call("ListObjectsV2", { MaxKeys: 1 });
  const last = await call("ListObjectsV2", { ContinuationToken });
  expect(last.Contents.map(({ Key }) => Key)).toEqual(["c&d"]);
  expect(last.NextContinuationToken).toBeUndefined();
});

test("conditions on a PUT and a DELETE", async () => {
  expect(await refusal("PutObject", { Body: "", IfMatch: '"x"' })).toBe("404 NoSuchKey");
  const { ETag } = await put();
  expect(await refusal("PutObject", { Body: "", IfNoneMatch: "*" })).toBe("412 PreconditionFailed");
  expect(await refusal("PutObject", { Body: "", IfMatch: "*" })).toBe("501 NotImplemented");
  expect(await refusal("PutObject", { Body: "", IfMatch: ETag, IfNoneMatch: "*" })).toBe("501 NotImplemented");
  expect(await refusal("DeleteObject", { IfMatch: '"x"' })).toBe("412 PreconditionFailed");
});

test("a conditional Complete fails after any write or delete since Create", async () => {
  const { ETag: IfMatch } = await put();
  const upload = await openUpload();
  await put();
  expect(await refusal("CompleteMultipartUpload", { ...upload, IfMatch })).toBe("409 ConditionalRequestConflict");
  expect(await refusal("CompleteMultipartUpload", { ...upload, IfNoneMatch: "*" })).toBe("412 PreconditionFailed");
  await call("DeleteObject");
  expect(await refusal("CompleteMultipartUpload", { ...upload, IfMatch })).toBe("404 NoSuchKey");
  expect(await refusal("CompleteMultipartUpload", { ...upload, IfNoneMatch: "*" })).toBe(
    "409 ConditionalRequestConflict",
  );
  // With no condition, S3's guide says that it may report success and store nothing.
  expect(await refusal("CompleteMultipartUpload", upload)).toBe("accepted");
  expect(await refusal("HeadObject")).toBe("404 NotFound");
});

test("Complete checks the parts, their checksums and the size", async () => {
  const upload = await openUpload({ ChecksumAlgorithm: "CRC32", ChecksumType: "FULL_OBJECT" });
  const withChecksum = ({ UploadId, MultipartUpload }) => ({
    UploadId,
    MultipartUpload: { Parts: [{ ...MultipartUpload.Parts[0], ChecksumCRC32: "AAAAAA==" }] },
  });
  const complete = (input) => refusal("CompleteMultipartUpload", { ...upload, ...input });
  expect(await complete({ MultipartUpload: { Parts: [] } })).toMatch(/^400/);
  expect(await complete({ MpuObjectSize: 5 })).toBe("400 InvalidRequest");
  expect(await complete({ ChecksumType: "COMPOSITE" })).toBe("400 InvalidRequest");
  expect(await complete(withChecksum(upload))).toBe("400 InvalidPart");
  expect(await complete(withChecksum(await openUpload()))).toBe("400 InvalidPart");
  expect(await complete({ Key: "another" })).toBe("404 NoSuchUpload");
  expect(await complete({})).toBe("accepted");
  expect(await call("HeadObject", { ChecksumMode: "ENABLED" })).toMatchObject({
    ChecksumType: "FULL_OBJECT",
    ContentType: "binary/octet-stream",
  });
  expect(await refusal("AbortMultipartUpload", { UploadId: "unknown" })).toBe("404 NoSuchUpload");
});

test("a range past the end is refused, and a reversed or malformed one is ignored", async () => {
  await put();
  expect(await refusal("GetObject", { Range: "bytes=4-9" })).toBe("416 InvalidRange");
  for (const Range of ["bytes=2-1", "bytes=0--1"])
    expect(await (await call("GetObject", { Range })).Body.transformToString()).toBe("test");
});

test.for(["", "nonsense", "text/plain; =", "multipart/form-data", "application/x-amz-json-1.0"])(
  "an upload with a streaming signature and the content type %j is stored as sent",
  async (type) => {
    const signature = `;chunk-signature=${"0".repeat(64)}\r\n`;
    const headers = {
      "content-type": type,
      "x-amz-content-sha256": "STREAMING-AWS4-HMAC-SHA256-PAYLOAD",
      "x-amz-decoded-content-length": "5",
    };
    const send = (body) => fetch(`${endpoint}/bucket/k`, { method: "PUT", headers, body: Buffer.from(body) });
    expect((await send(`5${signature}hel`)).status).toBe(400);
    expect((await send(`5${signature}hello\r\n0${signature}\r\n`)).status).toBe(200);
    const { Body, ContentType } = await call("GetObject");
    expect(await Body.transformToString()).toBe("hello");
    expect(ContentType).toEqual(type || "binary/octet-stream");
  },
);

describe("what we assume of S3", () => testAssumptions(s3, "bucket"));
