/** `rekey --shard`, with a slow link for each shard, as if each had a machine of its own. */
import { COMMAND } from "./command.ts";
import { RECIPIENT } from "./contenders.ts";
import { printShardModel } from "./cost.ts";
import { startStandIn, timeShell } from "./harness.ts";
import { fixed, printTable } from "./report.ts";
import type { Link, Tally } from "./stand-in.ts";

const OBJECTS = 1000;
const SLOW_LINK: Link = { madeUp: { count: OBJECTS, size: 256 * 1024 }, sharedBytesPerSecond: 4e6 };

async function runShard(
  link: Link,
  index: number,
  count: number,
): Promise<Tally & { wallSeconds: number; cpuSeconds: number }> {
  using standIn = await startStandIn(link);
  const call = `rekey --route many -r ${RECIPIENT} --shard ${index}/${count} --local`;
  const usage = await timeShell(`${COMMAND} ${call} &> /dev/null`, standIn.env);
  return { ...usage, ...(await standIn.tally()) };
}

export async function shards(): Promise<void> {
  const rows: string[][] = [];
  let oneShardSeconds: number | undefined;
  for (const count of [1, 2, 8]) {
    const runs = await Promise.all(Array.from({ length: count }, (_, index) => runShard(SLOW_LINK, index + 1, count)));
    const total = (field: keyof (typeof runs)[number]): number => runs.reduce((sum, run) => sum + run[field], 0);
    if (total("objectsWritten") !== OBJECTS) throw new Error("the shards did not write each object once");
    const seconds = Math.max(...runs.map(({ wallSeconds }) => wallSeconds));
    oneShardSeconds ??= seconds;
    rows.push([
      `${count}`,
      fixed(seconds, 1),
      fixed(oneShardSeconds / seconds, 1, "×"),
      fixed(total("cpuSeconds"), 1),
      `${total("requests")}`,
    ]);
  }
  printTable(
    "1,000 outputs of 256 KiB, at 4 MB/s for each shard",
    ["Shards", "Wall s", "Faster by", "CPU s", "Requests"],
    rows,
  );

  const sample = { count: 50, size: 20_000_000 };
  const { wallSeconds, requests, writes } = await runShard({ madeUp: sample, latencyMs: 20 }, 1, 1);
  printShardModel({
    seconds: wallSeconds / sample.count,
    requests: requests / sample.count,
    writes: writes / sample.count,
  });
}
