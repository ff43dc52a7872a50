/** What the commit rule assumes of S3, one test for each. They need only a client and a bucket, and they clean up. */
import { randomUUID } from "node:crypto";
import { crc32 } from "node:zlib";
import * as S3 from "@aws-sdk/client-s3";
import { afterAll, expect, test } from "vitest";
import { crc32ToBase64 } from "../../lib/transfer/framing.ts";

const commands = { ...S3 };
const WRONG = '"00000000000000000000000000000000"';
const FULL = { ChecksumAlgorithm: "CRC32", ChecksumType: "FULL_OBJECT" };
const OTHER_PART = { PartNumber: 1, Body: "other", ChecksumAlgorithm: "CRC32" };
const REFUSED = expect.toBeOneOf([404, 409, 412]);

const ASSUMPTIONS = {
  async "PUT honours If-None-Match and If-Match"({ status, put }) {
    const { ETag } = await put();
    expect(await status("PutObject", { IfNoneMatch: "*", Body: "b" })).toBe(412);
    expect(await status("PutObject", { IfMatch: WRONG, Body: "b" })).toBe(412);
    expect(await status("PutObject", { IfMatch: ETag, Body: "b" })).toBe(200);
  },
  async "PUT with If-Match fails on a missing name"({ status }) {
    expect(await status("PutObject", { IfMatch: WRONG, Body: "b" })).toEqual(REFUSED);
  },
  async "GET honours If-Match"({ status, put }) {
    await put();
    expect(await status("GetObject", { IfMatch: WRONG })).toBe(412);
  },
  async "Complete honours If-None-Match and If-Match"({ put, begin }) {
    const { ETag } = await put();
    const complete = async (condition) => (await begin())(condition);
    expect(await complete({ IfNoneMatch: "*" })).toBe(412);
    expect(await complete({ IfMatch: WRONG })).toBe(412);
    expect(await complete({ IfMatch: ETag })).toBe(200);
  },
  async "DELETE honours If-Match"({ status, put }) {
    await put();
    expect(await status("DeleteObject", { IfMatch: WRONG })).toBe(412);
    expect(await status("HeadObject")).toBe(200);
  },
  async "a multipart upload is refused after a PUT and a DELETE have overtaken it"({ call, status, put, begin }) {
    const complete = await begin();
    await put();
    await call("DeleteObject");
    expect(await complete({ IfNoneMatch: "*" })).toEqual(REFUSED);
    expect(await status("HeadObject")).toBe(404);
  },
  async "a multipart upload is refused after a PUT of the same bytes has overtaken it"({ put, begin }) {
    const { ETag } = await put();
    const complete = await begin();
    await put();
    expect(await complete({ IfMatch: ETag })).toEqual(REFUSED);
  },
  async "an open upload is listed, and cannot be completed once it is aborted"({ call, begin, Key }) {
    const complete = await begin();
    const [{ UploadId }] = (await call("ListMultipartUploads", { Prefix: Key })).Uploads;
    await call("AbortMultipartUpload", { UploadId });
    expect(await complete()).toBe(404);
  },
  async "UploadPart after Complete gives NoSuchUpload"({ call, begin }) {
    const complete = await begin();
    expect(await complete()).toBe(200);
    const part = call("UploadPart", { UploadId: complete.UploadId, ...OTHER_PART });
    expect(
      await part.then(
        () => "accepted",
        ({ name }) => name,
      ),
    ).toBe("NoSuchUpload");
  },
  async "a repeated Complete does not bring back a deleted object"({ call, status, begin }) {
    const complete = await begin();
    expect(await complete({ IfNoneMatch: "*" })).toBe(200);
    await call("DeleteObject");
    // S3 may answer either way.
    await complete({ IfNoneMatch: "*" });
    expect(await status("HeadObject")).toBe(404);
  },
  async "a multipart upload is refused once its first part has been replaced"({ call, status, begin }) {
    const complete = await begin();
    await call("UploadPart", { UploadId: complete.UploadId, ...OTHER_PART });
    expect(await complete()).toBe(400);
    expect(await status("HeadObject")).toBe(404);
  },
  async "a wrong CRC32 is refused"({ status }) {
    expect(await status("PutObject", { Body: "a", ChecksumCRC32: "AAAAAA==" })).toBe(400);
  },
  async "a multipart object keeps the CRC32 of the whole"({ call, begin }) {
    await (await begin())();
    expect((await call("HeadObject", { ChecksumMode: "ENABLED" })).ChecksumCRC32).toBe(crc32ToBase64(crc32("part")));
  },
  async "Complete checks the object's size"({ begin }) {
    expect(await (await begin())({ MpuObjectSize: 5 })).toBe(400);
  },
  async "a listing and a HEAD give the same time, in whole seconds"({ call, put, Key }) {
    await put();
    const [{ LastModified }] = (await call("ListObjectsV2", { Prefix: Key })).Contents;
    expect(LastModified).toEqual((await call("HeadObject")).LastModified);
  },
  async "times are rounded up"({ call, put }) {
    // A slow request can hide it once. This needs a clock that is right.
    for (let tries = 0; tries < 5; tries++) {
      const sentAt = Date.now();
      await put();
      expect(Number((await call("HeadObject")).LastModified)).toBeGreaterThanOrEqual(sentAt);
    }
  },
};

/** `differences` matches the assumptions that this store is known to break. */
export function testAssumptions(s3, Bucket, differences) {
  const Prefix = `bucket-cipher-assumptions-${randomUUID()}/`;
  const send = (name, input) => s3.send(new commands[`${name}Command`]({ Bucket, ...input }));
  const begun = [];
  const written = [];

  for (const [index, [assumption, check]] of Object.entries(ASSUMPTIONS).entries()) {
    const Key = `${Prefix}${index}.txt`;
    async function call(name, input) {
      const answer = await send(name, { Key, ...input });
      if (/^(Put|Delete|Complete)/.test(name)) written.push({ Key, VersionId: answer.VersionId });
      return answer;
    }
    const status = (name, input) =>
      call(name, input).then(
        ({ $metadata }) => $metadata.httpStatusCode,
        ({ $metadata }) => $metadata.httpStatusCode,
      );
    async function begin() {
      const { UploadId } = await call("CreateMultipartUpload", FULL);
      begun.push({ Key, UploadId });
      const { ETag, ChecksumCRC32 } = await call("UploadPart", {
        UploadId,
        PartNumber: 1,
        Body: "part",
        ChecksumAlgorithm: "CRC32",
      });
      const MultipartUpload = { Parts: [{ PartNumber: 1, ETag, ChecksumCRC32 }] };
      const complete = (more) =>
        status("CompleteMultipartUpload", { UploadId, MultipartUpload, ChecksumType: "FULL_OBJECT", ...more });
      return Object.assign(complete, { UploadId });
    }
    const run = () => check({ Key, call, status, begin, put: () => call("PutObject", { Body: "a" }) });
    if (differences?.test(assumption))
      test(`unlike S3, it is not so that ${assumption}`, () =>
        expect(run()).rejects.toHaveProperty("name", "AssertionError"));
    else test(assumption, run);
  }

  afterAll(async () => {
    await Promise.allSettled(begun.map((upload) => send("AbortMultipartUpload", upload)));
    for (const object of written) await send("DeleteObject", object);
    expect((await send("ListObjectsV2", { Prefix })).Contents ?? []).toEqual([]);
  });
}
