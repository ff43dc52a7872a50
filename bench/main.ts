/** `npm run bench [-- SECTION…]`. ROUNDS sets how many times each contender runs. */
import { createHash } from "node:crypto";
import { availableParallelism, cpus } from "node:os";
import { GiB, MiB } from "../functions/contract/byte-count.ts";
import { AGE, BASELINE, fanOutWorker, NO_CIPHER, peers, SIDE_BY_SIDE, XOR } from "./contenders.ts";
import { printCostPerTiB, printFanOutModel } from "./cost.ts";
import { type Contender, objectsOf, type Sample, startStandIn } from "./harness.ts";
import type { Workload } from "./invoke.ts";
import { coldStart, command, commandMemory, kernel } from "./local.ts";
import { preparePgp } from "./pgp.ts";
import { fixed, inTurns, median, printTable } from "./report.ts";
import type { Link } from "./stand-in.ts";

const ROUNDS = Number(process.env.ROUNDS ?? 3);
const CAPPED: Link = { bytesPerSecond: 85e6, latencyMs: 30 };
const LIKE_LAMBDA: Link = { ...CAPPED, sharedBytesPerSecond: 78e6, tls: true };
const ONE_GIB = objectsOf(GiB);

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
    fixed((first?.[field] ?? NaN) / sample[field], 1, "×"),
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

async function run(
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

/** Batches of 1 to 10 objects, whose sizes are spread evenly on a log scale from 1 KiB to 400 MiB. */
function mixedBatches(count: number): Workload {
  let draws = 0;
  const random = (): number => createHash("sha256").update(String(draws++)).digest().readUInt32BE() / 2 ** 32;
  const size = (): number => Math.round(1024 * (400 * 1024) ** random());
  return { batches: Array.from({ length: count }, () => Array.from({ length: 1 + Math.floor(10 * random()) }, size)) };
}

const SECTIONS: Record<string, () => unknown> = {
  uncapped: () => run("1 GiB, uncapped", [BASELINE, NO_CIPHER, ...peers(), XOR, AGE], ONE_GIB, {}),
  capped: () => run("1 GiB, capped", [BASELINE, NO_CIPHER, ...peers(), XOR, AGE], ONE_GIB, CAPPED, 1),
  small: () =>
    run("1,000 objects of 4 KiB, capped", [BASELINE, SIDE_BY_SIDE, XOR, AGE], objectsOf(4096, 1000), CAPPED, 1),
  async memory() {
    await run("10 GiB, uncapped", [XOR, AGE], objectsOf(10 * GiB), {}, 1);
  },
  mixed: () => run("200 mixed batches in one process, over TLS", [XOR, AGE], mixedBatches(200), { tls: true }, 1),
  lambda: () => run("1 GiB, on one link of 78 MB/s, over TLS", [BASELINE, XOR, AGE], ONE_GIB, LIKE_LAMBDA, 1),
  async sizes() {
    for (const mib of [1, 16, 17, 64, 256]) {
      await run(
        `Objects of ${mib} MiB, over TLS`,
        [BASELINE, XOR, AGE],
        objectsOf(mib * MiB, Math.min(200, Math.round(1024 / mib))),
        { tls: true },
        1,
      );
    }
  },
  async pgp() {
    const pgp = await preparePgp();
    const link = { secret: pgp.privateKey };
    await run("Encrypting 1 GiB with OpenPGP", [pgp.gpgEncrypting, ...pgp.encrypting], ONE_GIB, link);
    await run("Decrypting 1 GiB of OpenPGP", [pgp.gpgDecrypting, pgp.decrypting], await pgp.message(GiB, "-z 0"), link);
    await run(
      "Decrypting 1 GiB of text, compressed and signed",
      [pgp.decrypting],
      await pgp.message(GiB, "-z 1 --sign"),
      link,
      1,
    );
  },
  async "pgp-memory"() {
    const pgp = await preparePgp();
    const link = { secret: pgp.privateKey, tls: true };
    await run("Encrypting 5 GiB with OpenPGP, over TLS", pgp.encrypting, objectsOf(5 * GiB), link, 1);
    await run("Decrypting 5 GiB of OpenPGP, over TLS", [pgp.decrypting], await pgp.message(5 * GiB, "-z 0"), link, 1);
  },
  cost: async () =>
    printCostPerTiB(await run("1 GiB, uncapped, over TLS", [BASELINE, XOR, AGE], ONE_GIB, { tls: true })),
  async "fan-out"() {
    const [worker, workload] = await fanOutWorker();
    await run("One fan-out task of four 128 MiB parts, uncapped, over TLS", [worker], workload, { tls: true });
    printFanOutModel();
  },
  kernel: () => kernel(ROUNDS),
  "cold-start": () => coldStart(ROUNDS),
  command: () => command(ROUNDS),
  "command-memory": commandMemory,
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SECTIONS);
const unknown = chosen.find((name) => !(name in SECTIONS));
if (unknown) throw new Error(`no section "${unknown}"; the sections are ${Object.keys(SECTIONS).join(", ")}`);

console.log(`Node ${process.version} on ${process.arch}, ${availableParallelism()} × ${cpus()[0]?.model}`);
for (const name of chosen) await SECTIONS[name]?.();
