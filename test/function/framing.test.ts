import { once } from "node:events";
import { createServer } from "node:http";
import { Readable } from "node:stream";
import { UploadPartCommand } from "@aws-sdk/client-s3";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { createS3Client } from "../../lib/aws/s3.ts";
import { frame, framedSize } from "../../lib/transfer/framing.ts";
import { localConnection } from "../../local/address.ts";
import { bytes, digest, MiB, pieces } from "../support/data.ts";

async function framed(data, cuts, size = data.length) {
  const copies = [];
  for await (const piece of frame(pieces(data, cuts), size)) copies.push(Buffer.from(piece));
  return Buffer.concat(copies);
}

test("however the bytes arrive, the frames are those that the SDK writes for pieces of 1 MiB", async () => {
  let received = null;
  const server = createServer(async (request, response) => {
    received = Buffer.concat(await request.toArray());
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const s3 = createS3Client(localConnection(`http://127.0.0.1:${server.address().port}`));

  const cuts = fc.tuple(fc.integer({ min: 1, max: 99 }), fc.integer({ min: 20_000, max: 2 * MiB }));
  const check = async (size, sizes) => {
    const data = bytes(size);
    const part = {
      Bucket: "b",
      Key: "k",
      UploadId: "u",
      PartNumber: 1,
      ChecksumAlgorithm: "CRC32",
      ContentLength: size,
    };
    await s3.send(new UploadPartCommand({ ...part, Body: Readable.from(pieces(data, [MiB])) }));
    expect(digest(await framed(data, sizes))).toEqual(digest(received));
    expect(framedSize(size)).toEqual(received.length);
  };
  const examples = [0, 1, MiB - 1, MiB, MiB + 1, 2 * MiB].map((size) => [size, [65_536]]);
  await fc.assert(fc.asyncProperty(fc.nat(3 * MiB), cuts, check), { examples, numRuns: 20 });
});

test("a part of the wrong length never gets its checksum", async () => {
  await expect(framed(bytes(9), [4], 10)).rejects.toThrow(/shorter/);
  await expect(framed(bytes(9), [4], 8)).rejects.toThrow(/longer/);
});
