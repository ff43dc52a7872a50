/** Runs contenders in turns, and prints their medians. */
import { type Contender, type Sample, startStandIn } from "./harness.ts";
import type { Workload } from "./invoke.ts";
import { fixed, inTurns, median, printTable } from "./report.ts";
import type { Link } from "./stand-in.ts";

export const ROUNDS = Number(process.env.ROUNDS ?? 3);

type Row = [name: string, medians: Sample];

async function race(contenders: Contender[], workload: Workload, link: Link, rounds = ROUNDS): Promise<Row[]> {
  using standIn = await startStandIn(link);
  const results = await inTurns(
    contenders.map((contender) => () => contender.run(standIn, workload)),
    rounds,
  );
  return contenders.map(({ name }, index) => {
    const of = (field: keyof Sample): number => median(results[index]?.map((sample) => sample[field]) ?? []);
    return [
      name,
      {
        wallSeconds: of("wallSeconds"),
        cpuSeconds: of("cpuSeconds"),
        peakMiB: of("peakMiB"),
        requests: of("requests"),
        writes: of("writes"),
      },
    ];
  });
}

/** Ratios are to the first row. */
function printRace(title: string, rows: Row[]): void {
  const first = rows[0]?.[1];
  const withRatio = (sample: Sample, field: "wallSeconds" | "cpuSeconds"): string[] => [
    fixed(sample[field], 2),
    fixed((first?.[field] ?? NaN) / sample[field], 2, "×"),
  ];
  const cells = rows.map(([name, sample]) => [
    name,
    ...withRatio(sample, "cpuSeconds"),
    ...withRatio(sample, "wallSeconds"),
    fixed(sample.peakMiB, 0),
    fixed(sample.requests, 0),
  ]);
  printTable(title, ["", "CPU s", "Less by", "Wall s", "Faster by", "Peak MiB", "Requests each"], cells);
}

export async function run(
  title: string,
  contenders: Contender[],
  workload: Workload,
  link: Link,
  rounds?: number,
): Promise<Row[]> {
  const rows = await race(contenders, workload, link, rounds);
  printRace(title, rows);
  return rows;
}
