import { crc32 } from "node:zlib";
import { describe, expect } from "vitest";
import { bytes, MiB } from "../support/data.ts";
import { test } from "../support/world.ts";

const PART_SIZE = 16 * MiB;

describe.for(["xor", "age"])("with %s", (stack) => {
  test("objects of every size class arrive whole, with their size and CRC32 declared", async ({ deploy }) => {
    const world = await deploy(stack);
    const sizes = [0, 1, PART_SIZE - 4280, PART_SIZE, PART_SIZE + 1, 2 * PART_SIZE + 12_345];
    for (const size of sizes) world.upload(`size ${size}`, bytes(size, size));
    await world.drain();

    for (const size of sizes) {
      const key = `size ${size}`;
      await world.expectOutput(key, bytes(size, size));
      const { body, parts, checksumType, checksumValue, contentType } = world.output(key);
      expect(parts?.length).toBe(body.length > PART_SIZE ? Math.ceil(size / PART_SIZE) : undefined);
      expect(checksumType).toBe("FULL_OBJECT");
      expect(Buffer.from(checksumValue, "base64").readUInt32BE()).toEqual(crc32(body));
      expect(contentType).toBe("application/octet-stream");
      const [{ headers }] = world.proxy.matching(new RegExp(`^(PutObject|Complete.*) output/${key}$`));
      expect(headers[parts ? "x-amz-mp-object-size" : "content-length"]).toBe(String(body.length));
      expect(headers["if-none-match"]).toBe("*");
    }
    expect(world.reports().map(({ result }) => result)).toEqual(sizes.map(() => "encrypted"));
    expect(await world.queued()).toBe(0);
  });
});
