/** Seeded schedules of quick and slow uploads, deletes, duplicate and reordered events, faults and killed workers. */
import { expect, test } from "vitest";
import { createSimulation } from "./simulation.ts";
import { loadSubject } from "./subject.ts";

const SCHEDULES = Number(process.env.MODEL_SCHEDULES ?? 200);

/** Sends the model's few bytes through the writer for large objects. */
const STREAMED = { file: /write-output\.ts$/, remove: "size > MAX_PUT_SIZE", insert: "size > 4" };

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
])("the promises hold with $name", { timeout: 0 }, async ({ share, ...settings }) => {
  await expect(runSchedules(SCHEDULES * share, settings)).resolves.toBeUndefined();
});

// Each starts at a seed that is known to show the fault, and searches on if a change has moved it.
test.for([
  {
    name: "the conditional write",
    firstSeed: 7,
    file: /commit\.ts$/,
    remove: 'output ? { IfMatch: output.etag } : { IfNoneMatch: "*" }',
    insert: "{}",
    breaks: /^stepped back/,
  },
  {
    name: "the look after a write",
    firstSeed: 39,
    file: /commit\.ts$/,
    remove: "await confirmSource(transfer, next.source);",
    insert: "",
    breaks: /^not the newest/,
  },
  {
    name: "the look after a first write",
    firstSeed: 167,
    file: /commit\.ts$/,
    remove: "await confirmSource(transfer, next.source);",
    insert: "if (next.condition.IfMatch) $&",
    breaks: /^not the newest/,
  },
  {
    name: "multipart for small objects under removeSource",
    firstSeed: 6,
    file: /write-output\.ts$/,
    remove: "isAlwaysMultipart: transfer.removeSource",
    insert: "isAlwaysMultipart: false",
    removeSource: true,
    breaks: /^not the newest/,
  },
  {
    name: "the look for open uploads",
    firstSeed: 13,
    file: /removal\.ts$/,
    remove: "Uploads.some(",
    insert: "[].some(",
    removeSource: true,
    breaks: /^lost upload/,
  },
])("the model fails without $name", { timeout: 0 }, async ({ removeSource, firstSeed, breaks, ...mutation }) => {
  await expect(runSchedules(3000, { removeSource, firstSeed, mutation })).rejects.toThrow(breaks);
});
