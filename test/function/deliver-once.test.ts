import { expect } from "vitest";
import { AGE, changing, DECRYPT, ONCE, PGP, REMOVING, TEXT } from "../support/changing.ts";
import { ageReference, IDENTITY } from "../support/data.ts";
import { test } from "../support/world.ts";

test("deliverOnce holds after a collection and a change of route, and not for a new upload", async ({ deploy }) => {
  const world = await changing(deploy);
  world.upload("a", TEXT);
  await expect(world.look({ ...DECRYPT, ...ONCE })).rejects.toThrow(/not encrypted/);
  await world.look({ ...PGP, ...ONCE });
  world.store.deleteObject("output", "a");
  await world.look({ ...PGP, ...ONCE });
  world.hashKey = "the hash key has been replaced too";
  await world.look({ ...AGE, ...ONCE, OUTPUT_PREFIX: "new/" });
  expect(world.writes()).toBe(1);
  expect(world.reports().at(-1).reason).toBe("delivered already");

  world.upload("a", TEXT);
  world.sources[1].lastModified = new Date(world.sources[0].lastModified.getTime() + 1000);
  await world.look({ ...AGE, ...ONCE, OUTPUT_PREFIX: "new/" });
  expect(await ageReference(world.output("new/a").body, IDENTITY)).toEqual(TEXT);
});

test("deliverOnce keeps an upload that it may not write again, and says why", async ({ deploy }) => {
  const world = await changing(deploy);
  world.upload("a", TEXT);
  await world.look(PGP);
  await world.look({ ...AGE, ...ONCE, ...REMOVING });
  expect(world.writes()).toBe(1);
  expect(world.isInInbox()).toBe(true);
  expect(world.reports().at(-1).reason).toMatch(/the upload is kept, because its output is under former keys/);
  await expect(world.look({ ...AGE, ...ONCE, RECEIPT_BUCKET: undefined })).rejects.toThrow(/needs RECEIPT_BUCKET/);
});
