/** Seeded schedules of quick and slow uploads, deletes, duplicate and reordered events, faults and killed workers. */

import { expect, test } from "vitest";
import { ONCE, runSchedules } from "./run.ts";

const SCHEDULES = Number(process.env.MODEL_SCHEDULES ?? 200);

/** Sends the model's few bytes through the writer for large objects. */
const STREAMED = { file: /write\.ts$/, remove: "size > MAX_PUT_SIZE", insert: "size > 4" };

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
  { name: "deploys", share: 0.2, deploys: true },
  { name: "deploys and deliverOnce", share: 0.1, deploys: true, choices: ONCE },
  { name: "deploys and fan-outs", share: 0.05, deploys: true, fansOut: true },
  { name: "deploys, deliverOnce and fan-outs", share: 0.05, deploys: true, fansOut: true, choices: ONCE },
  { name: "deliverOnce", share: 0.2, once: true },
  { name: "deliverOnce and streamed parts", share: 0.05, once: true, mutation: STREAMED },
  { name: "deliverOnce and removeSource", share: 0.05, once: true, removeSource: true },
  { name: "deliverOnce and uniqueNames", share: 0.05, once: true, uniqueNames: true },
  { name: "deliverOnce and several names for one output", share: 0.05, once: true, siblings: true },
  { name: "uniqueNames and several names for one output", share: 0.05, once: true, siblings: true, uniqueNames: true },
  { name: "deliverOnce and fan-outs", share: 0.05, once: true, fansOut: true },
  { name: "an operator", share: 1, operator: true },
])("the promises hold with $name", { timeout: 0 }, async ({ share, ...settings }) => {
  await expect(runSchedules(SCHEDULES * share, settings)).resolves.toBeUndefined();
});
