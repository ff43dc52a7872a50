import fc from "fast-check";
import { expect, test } from "vitest";
import { sealedSize } from "../../lib/cipher/layout.ts";
import { partsOf, partsOfRun, planParts } from "../../lib/transfer/plan.ts";

const [MiB, GiB] = [2 ** 20, 2 ** 30];
const LIMIT = 10_000 * 5 * GiB;
const XOR = { headerSize: 0, chunkSize: 1, tagSize: 0 };
const age = (headerSize) => ({ headerSize, chunkSize: 65_536, tagSize: 16 });

const layouts = fc.oneof(fc.constant(XOR), fc.integer({ min: 184, max: 256 * 1024 }).map(age));
const sizes = fc.oneof(
  fc
    .tuple(fc.nat(45), fc.nat(2 ** 30))
    .map(([power, n]) => Math.min(LIMIT, Math.floor(2 ** power * (1 + n / 2 ** 30)))),
  fc.nat(20 * 1024).map((n) => LIMIT - n * MiB),
);

test("from 0 bytes to S3's limit, a plan is within the limits and covers every byte once", () => {
  const check = (size, layout) => {
    let plan = null;
    try {
      plan = planParts({ direction: "encrypt", layout }, size);
    } catch (error) {
      // Whole chunks, and room for the header, cost each part a little.
      const slack = 10_000 * (layout.headerSize + layout.chunkSize + layout.tagSize - 1);
      expect(error.name).toBe("LastingError");
      expect(sealedSize(layout, size) > LIMIT - slack).toBe(true);
      return;
    }
    const parts = partsOf(plan);
    const isSound = ({ number, read: { start, end }, outputSize }, index) =>
      number === index + 1 &&
      start === (parts[index - 1]?.read.end ?? 0) &&
      start % layout.chunkSize === 0 &&
      (end > start || size === 0) &&
      outputSize <= 5 * GiB &&
      (outputSize >= 5 * MiB || number === parts.length);
    expect(parts.find((part, index) => !isSound(part, index))).toBeUndefined();
    expect(parts.length).toBeLessThanOrEqual(10_000);
    expect(parts.at(-1).read.end).toBe(size);
    expect(parts.reduce((sum, part) => sum + part.outputSize, 0)).toBe(sealedSize(layout, size));

    // Decrypting that output cuts it at the same places.
    const inverse = partsOf(planParts({ direction: "decrypt", layout }, sealedSize(layout, size)));
    const isInverse = ({ read, at, outputSize }, index) =>
      read.start === (inverse[index - 1]?.read.end ?? layout.headerSize) &&
      at.offset === parts[index].read.start &&
      at.offset + outputSize === parts[index].read.end;
    expect(inverse.every(isInverse)).toBe(true);
    expect(inverse.at(-1).read.end).toEqual(sealedSize(layout, size));

    expect(partsOfRun(plan, plan.runCount - 1).at(-1)).toEqual(parts.at(-1));
    const secondsForARun = (plan.partsPerRun * parts[0].outputSize) / 39e6;
    expect(secondsForARun).toBeLessThan(900 / 6);
  };
  const edges = [0, 1, 5 * MiB, 5 * MiB + 1, 10_000 * 128 * MiB, 10_000 * 128 * MiB + 1, LIMIT, LIMIT + 1];
  const examples = edges.flatMap((size) => [XOR, age(184)].map((layout) => [size, layout]));
  fc.assert(fc.property(sizes, layouts, check), { numRuns: 300, examples });
});

test("the largest object fits under XOR, and under age it does not", () => {
  expect(planParts({ direction: "encrypt", layout: XOR }, LIMIT)).toMatchObject({
    partCount: 10_000,
    partSize: 5 * GiB,
  });
  expect(() => planParts({ direction: "encrypt", layout: age(184) }, LIMIT)).toThrow(/do not fit/);
});
