/** `npm run bench [-- SECTION…]`. ROUNDS sets how many times each contender runs.
 * EARLIER names another built checkout, whose function then runs beside this one. */

import { createHash } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { GiB, MiB } from "../lib/contract/byte-count.ts";
import { AGE, BASELINE, fanOutWorker, NO_CIPHER, peers, SIDE_BY_SIDE, XOR } from "./contenders.ts";
import { printCostPerTiB, printFanOutModel } from "./cost.ts";
import { objectsOf } from "./harness.ts";
import type { Workload } from "./invoke.ts";
import { coldStart, command, commandMemory, kernel, rekey, stalled } from "./local.ts";
import { scale, smallFiles, tenMillion } from "./many.ts";
import { pgp, pgpMemory, pgpSlow, pgpSmall } from "./pgp.ts";
import { ROUNDS, run } from "./race.ts";
import { plain, routes } from "./routes.ts";
import { shards } from "./shards.ts";
import { smallObjects } from "./small.ts";
import type { Link } from "./stand-in.ts";
import { clientUpload } from "./upload.ts";

const CAPPED: Link = { bytesPerSecond: 85e6, latencyMs: 30 };
const LIKE_LAMBDA: Link = { ...CAPPED, sharedBytesPerSecond: 78e6, tls: true };
const ONE_GIB = objectsOf(GiB);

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
  "small-cpu": smallObjects,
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
  routes,
  plain,
  pgp,
  "pgp-slow": pgpSlow,
  "pgp-small": pgpSmall,
  "pgp-memory": pgpMemory,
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
  upload: clientUpload,
  stalled,
  rekey,
  shards,
  "small-files": smallFiles,
  scale,
  "ten-million": tenMillion,
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SECTIONS);
const unknown = chosen.find((name) => !(name in SECTIONS));
if (unknown) throw new Error(`no section "${unknown}"; the sections are ${Object.keys(SECTIONS).join(", ")}`);

const flags = existsSync("/proc/cpuinfo") ? readFileSync("/proc/cpuinfo", "utf8") : "";
const features = new Set(flags.match(/\b(avx2|avx512f|aes|vaes|sha_ni|asimd|sha2)\b/g));
const processor = `${availableParallelism()} × ${cpus()[0]?.model} (${[...features].join(", ")})`;
console.log(`Node ${process.version} on ${process.arch}, ${processor}`);
for (const name of chosen) await SECTIONS[name]?.();
