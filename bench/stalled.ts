/** What a server holds for downloads whose clients have stopped reading. It runs as a process of its own. */
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { readOutput } from "../client/reader/index.ts";
import { MiB } from "../lib/contract/byte-count.ts";

const [key = "", takenMiB] = process.argv.slice(2);
const before = process.memoryUsage();
const stall = async (): Promise<unknown> => {
  const stream = await readOutput({ bucket: "output", key });
  for (let taken = 0; taken <= Number(takenMiB) * MiB; )
    taken += stream.read()?.length ?? (await once(stream, "readable")).length;
  return stream;
};
const streams = await Promise.all(Array.from({ length: 8 }, stall));
await sleep(3000);
gc?.();
await sleep(500);
const after = process.memoryUsage();
const [held, resident] = (["external", "rss"] as const).map((kind) => Math.round((after[kind] - before[kind]) / MiB));
console.log(
  `${streams.length} downloads that stall after ${takenMiB} MiB hold ${held} MiB, and add ${resident} to the process`,
);
process.exit();
