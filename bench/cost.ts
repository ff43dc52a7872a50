/** The model behind the computed times and costs. Prices are in dollars, for arm64 and S3 Standard in us-east-1. */
import { sealedSize } from "../lib/cipher/layout.ts";
import { GiB } from "../lib/contract/byte-count.ts";
import { DEFAULT_MEMORY_MIB } from "../lib/contract/environment.ts";
import { DEFAULT_FAN_OUT_CONCURRENCY } from "../lib/contract/state-machine.ts";
import { planParts } from "../lib/transfer/plan.ts";
import type { Sample } from "./harness.ts";
import { fixed, printTable } from "./report.ts";
import { SMALL_REQUESTS } from "./requests.ts";

const PER_GB_SECOND = 0.0000133334;
const PER_WRITE = 0.005 / 1000;
const PER_READ = 0.0004 / 1000;
const PER_TRANSITION = 0.025 / 1000;

const PER_INVOCATION = 0.2 / 1e6;
const PER_QUEUE_REQUEST = 0.4 / 1e6;
const PER_KMS_CALL = 0.03 / 10_000;

/** Of one request to S3 or KMS, from within the region. */
const SECONDS_PER_REQUEST = 0.03;

const MIB_PER_VCPU = 1769;
/** Lambda's 78 MB/s, if reading and writing have to share it. */
const BYTES_PER_SECOND = 39e6;
const SECONDS_PER_WAVE = 2;
const SECONDS_TO_BEGIN_AND_FINISH = 30;

/** Each at its cheapest memory size, of those that leave 15% above its peak and that it can be deployed with. */
export function printCostPerTiB(rows: readonly [name: string, perGiB: Sample][]): void {
  const cells = rows.map(([name, { cpuSeconds, peakMiB, writes, requests }]) => {
    const options = [256, 512, 768, 1024, 1769].filter(
      (memory) => memory >= Math.max(1.15 * peakMiB, name === "baseline" ? 0 : DEFAULT_MEMORY_MIB),
    );
    const priced = options.map((memory) => {
      const seconds = Math.max(GiB / BYTES_PER_SECOND, (cpuSeconds * MIB_PER_VCPU) / memory);
      return { memory, seconds, compute: seconds * memory * PER_GB_SECOND };
    });
    const best = priced.reduce((a, b) => (b.compute < a.compute - 1e-9 ? b : a));
    const calls = 1024 * (writes * PER_WRITE + (requests - writes) * PER_READ);
    const dollars = [best.compute, calls, best.compute + calls].map((amount) => `$${amount.toFixed(2)}`);
    return [name, String(best.memory), fixed(best.seconds, 0), ...dollars];
  });
  printTable(
    "Cost per TiB, in 1 GiB objects (computed)",
    ["", "MiB", "s per GiB", "Lambda", "S3 requests", "Total"],
    cells,
  );
}

export function printFanOutModel(): void {
  const layout = { headerSize: 184, chunkSize: 65_536, tagSize: 16 };
  const sizes = { "10 GiB": 10 * GiB, "1 TiB": 1024 * GiB, "48 TiB": 48 * 1024 * GiB };
  const cells = Object.entries(sizes).map(([name, size]) => {
    const { partSize, partCount, partsPerRun, runCount } = planParts({ direction: "encrypt", layout }, size);
    const runSeconds = sealedSize(layout, partSize * partsPerRun) / BYTES_PER_SECOND;
    const waves = Math.ceil(runCount / DEFAULT_FAN_OUT_CONCURRENCY);
    const seconds = waves * (runSeconds + SECONDS_PER_WAVE) + SECONDS_TO_BEGIN_AND_FINISH;
    const dollars =
      (runCount * runSeconds * DEFAULT_MEMORY_MIB * PER_GB_SECOND) / 1024 +
      partCount * (PER_WRITE + PER_READ) +
      (3 * runCount + 10) * PER_TRANSITION;
    const parts = `${partCount} of ${fixed(partSize / 2 ** 20, 0)} MiB`;
    return [
      name,
      parts,
      String(runCount),
      fixed(runSeconds, 0, " s"),
      fixed(seconds / 60, 1, " min"),
      `$${dollars.toPrecision(2)}`,
    ];
  });
  printTable("Fan-out (computed)", ["Object", "Parts", "Tasks", "Each task", "Time", "Cost"], cells);
}

/** Takes the CPU seconds that were measured for one object. S3 invokes the baseline itself, with no queue. */
export function printCostPerMillion(cpuSeconds: { readonly baseline: number; readonly ours: number }): void {
  type Requests = (typeof SMALL_REQUESTS)["plain"];
  function cost({ writes, reads, kmsCalls }: Requests, cpu: number, batchSize: number, queueRequests: number): string {
    const waiting = (writes + reads + kmsCalls) * SECONDS_PER_REQUEST;
    const seconds = waiting / batchSize + (cpu * MIB_PER_VCPU) / DEFAULT_MEMORY_MIB;
    const lambda = (seconds * DEFAULT_MEMORY_MIB * PER_GB_SECOND) / 1024 + PER_INVOCATION / batchSize;
    const calls = writes * PER_WRITE + reads * PER_READ + kmsCalls * PER_KMS_CALL + queueRequests * PER_QUEUE_REQUEST;
    return `$${(1e6 * (lambda + calls)).toFixed(2)}`;
  }
  const rows = Object.entries(SMALL_REQUESTS).map(([name, requests]) => [
    name,
    // Each message is sent, and each batch is received and deleted.
    ...[10, 1].map((batchSize) => cost(requests, cpuSeconds.ours, batchSize, 1 + 2 / batchSize)),
  ]);
  const baseline = ["baseline", "", cost({ writes: 1, reads: 1, kmsCalls: 0 }, cpuSeconds.baseline, 1, 0)];
  printTable("A million objects of 4 KiB (computed)", ["", "In tens", "One at a time"], [baseline, ...rows]);
}

/** The speed of `rekey` over TLS, from the section `rekey`. */
const TASK_BYTES_PER_SECOND = 122e6;
/** A Fargate task on x86, with 2 vCPUs and 4 GB. */
const PER_TASK_HOUR = 2 * 0.04048 + 4 * 0.004445;

/** Takes what `rekey` was measured to need for one object of 20 MB. */
export function printShardModel(each: {
  readonly seconds: number;
  readonly requests: number;
  readonly writes: number;
}): void {
  const objects = 10_000_000;
  const taskHours = (objects * Math.max(each.seconds, 20e6 / TASK_BYTES_PER_SECOND)) / 3600;
  const calls = objects * (each.writes * PER_WRITE + (each.requests - each.writes) * PER_READ);
  const rows = [1, 8, 100].map((shards) => {
    const listings = ((shards * objects) / 1000) * PER_WRITE;
    const dollars = [taskHours * PER_TASK_HOUR, calls + listings, taskHours * PER_TASK_HOUR + calls + listings];
    return [`${shards}`, fixed(taskHours / shards, 1), ...dollars.map((amount) => `$${amount.toFixed(0)}`)];
  });
  const title = `rekey of ten million objects and 200 TB, from ${fixed(each.seconds, 3)} s and ${fixed(each.requests, 1)} requests each (computed)`;
  printTable(title, ["Shards", "Hours", "Fargate", "S3 requests", "Total"], rows);
}
