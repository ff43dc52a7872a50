/** Lists that move to a temporary file as they grow. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { sortBy } from "../../client/walk/merge.ts";
import { Spool } from "../../client/walk/spool.ts";

test("spools that grow side by side each give back their own items, again and again", () => {
  const name = fc.string({ unit: "binary", maxLength: 20 });
  const property = fc.property(fc.array(name, { minLength: 1 }), fc.nat(1100), (names, length) => {
    const items = Array.from({ length }, (_, index) => ({ index, name: names[index % names.length] }));
    const [whole, odd] = [new Spool(), new Spool()];
    for (const item of items) {
      whole.add(item);
      if (item.index % 2) odd.add(item);
    }
    expect(whole.length).toEqual(length);
    expect([...whole]).toEqual(items);
    expect([...whole]).toEqual(items);
    expect([...odd]).toEqual(items.filter(({ index }) => index % 2));
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test.for([0, 10_000, 25_001])("%d items are sorted, and equal ones keep their order", async (length) => {
  const items = Array.from({ length }, (_, index) => ({ index, key: String((index * 7919) % 1000).padStart(3, "0") }));
  const order = [];
  for await (const { index } of sortBy(items, ({ key }) => key)) order.push(index);
  expect(order).toEqual(items.toSorted((a, b) => a.key - b.key).map(({ index }) => index));
});
