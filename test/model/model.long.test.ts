/** Seeded schedules of quick and slow uploads, deletes, duplicate and reordered events, faults and killed workers. */
import { expect, test } from "vitest";
import { createSimulation } from "./simulation.ts";
import { loadSubject } from "./subject.ts";

const SCHEDULES = Number(process.env.MODEL_SCHEDULES ?? 200);

/** Sends the model's few bytes through the writer for large objects. */
const STREAMED = { file: /write\.ts$/, remove: "size > MAX_PUT_SIZE", insert: "size > 4" };

async function runSchedules(count, { mutation, firstSeed = 1, ...settings }) {
  const run = await createSimulation(await loadSubject(mutation), settings);
  for (let seed = firstSeed; seed < firstSeed + count; seed++) await run(seed);
}

test.for([
  { name: "single requests", share: 0.3 },
  { name: "removeSource", share: 0.3, removeSource: true },
  { name: "streamed parts", share: 0.1, mutation: STREAMED },
  { name: "streamed parts and removeSource", share: 0.1, mutation: STREAMED, removeSource: true },
  { name: "serial decryption", share: 0.1, decrypts: true },
  { name: "serial decryption and removeSource", share: 0.1, decrypts: true, removeSource: true },
  { name: "several names for one output", share: 0.1, siblings: true },
  { name: "several names, receipts and removeSource", share: 0.1, siblings: true, receipts: true, removeSource: true },
  { name: "receipts", share: 0.1, receipts: true },
  { name: "receipts for OpenPGP, and removeSource", share: 0.1, receipts: true, decrypts: true, removeSource: true },
  { name: "receipts and fan-outs", share: 0.05, receipts: true, fansOut: true },
  { name: "receipts, fan-outs and removeSource", share: 0.05, receipts: true, fansOut: true, removeSource: true },
])("the promises hold with $name", { timeout: 0 }, async ({ share, ...settings }) => {
  await expect(runSchedules(SCHEDULES * share, settings)).resolves.toBeUndefined();
});

// Each starts at a seed that is known to show the fault, and searches on if a change has moved it.
test.for([
  {
    name: "the conditional write",
    firstSeed: 7,
    file: /run\.ts$/,
    remove: 'output ? { IfMatch: output.etag } : { IfNoneMatch: "*" }',
    insert: "{}",
    breaks: /^stepped back/,
  },
  {
    name: "the look after a write",
    firstSeed: 39,
    file: /run\.ts$/,
    remove: "await confirmSource(transfer, next.source);",
    insert: "",
    breaks: /^not the newest/,
  },
  {
    name: "the look after a first write",
    firstSeed: 167,
    file: /run\.ts$/,
    remove: "await confirmSource(transfer, next.source);",
    insert: "if (next.condition.IfMatch) $&",
    breaks: /^not the newest/,
  },
  {
    name: "multipart for small objects under removeSource",
    firstSeed: 6,
    file: /write\.ts$/,
    remove: "isAlwaysMultipart: transfer.removeSource",
    insert: "isAlwaysMultipart: false",
    removeSource: true,
    breaks: /^not the newest/,
  },
  {
    name: "the look for open uploads",
    firstSeed: 13,
    file: /remove\.ts$/,
    remove: "Uploads.some(",
    insert: "[].some(",
    removeSource: true,
    breaks: /^lost upload/,
  },
  {
    name: "the look for a newer sibling",
    firstSeed: 1,
    file: /uploads\.ts$/,
    remove: "isSibling(entry.key)",
    insert: "entry.key === from.key",
    siblings: true,
    breaks: /^(not the newest|stepped back|a repeated event wrote)/,
  },
  {
    name: "the look for a missing receipt",
    firstSeed: 25,
    file: /run\.ts$/,
    remove: "!(await ensureReceipt(transfer, output, source))",
    insert: "false",
    receipts: true,
    breaks: /^no receipt/,
  },
  {
    name: "the receipt before a removal",
    firstSeed: 1,
    file: /run\.ts$/,
    remove: "!(await ensureReceipt(transfer, output, source))",
    insert: "!transfer.removeSource && $&",
    receipts: true,
    fansOut: true,
    removeSource: true,
    breaks: /^removed with no receipt/,
  },
  {
    name: "the receipt for an output whose source is gone",
    firstSeed: 187,
    file: /run\.ts$/,
    remove: "await accountFor(transfer, output);",
    insert: "",
    receipts: true,
    breaks: /^no receipt/,
  },
])("the model fails without $name", { timeout: 0 }, async ({ file, remove, insert, breaks, ...settings }) => {
  await expect(runSchedules(3000, { ...settings, mutation: { file, remove, insert } })).rejects.toThrow(breaks);
});
