/** The kernel, the cold start and the command. */
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { appendFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { xorInPlace } from "../lib/cipher/xor/kernel.ts";
import { xorByteLoop } from "./byte-loop.ts";
import { COMMAND, lastPeakMiB, ourCommands } from "./command.ts";
import { BASELINE_BUNDLE, isInstalled, ourBundles, RECIPIENT } from "./contenders.ts";
import { loadBundle, SCRATCH, startStandIn, timeShell } from "./harness.ts";
import { fixed, inTurns, median, printTable } from "./report.ts";

const PIECE_SIZE = 256 * 1024;

export async function kernel(rounds: number): Promise<void> {
  const memory = randomBytes(PIECE_SIZE + 8);
  const copy = Buffer.alloc(PIECE_SIZE);
  const speedOf = (pass: () => void) => (): number => {
    const startedAt = performance.now();
    for (let i = 0; i < 400; i++) pass();
    return (400 * PIECE_SIZE) / (performance.now() - startedAt) / 1e6;
  };
  const rows: string[][] = [];
  for (const [keyLength, misalignment] of [
    [1, 0],
    [32, 0],
    [33, 3],
    [65_531, 7],
  ] as const) {
    const [key, data] = [randomBytes(keyLength), memory.subarray(misalignment, misalignment + PIECE_SIZE)];
    const passes = [() => xorByteLoop(data, key, 5), () => xorInPlace(data, key, 5), () => copy.set(data)];
    const [loop = NaN, ours = NaN, memcpy = NaN] = (await inTurns(passes.map(speedOf), 3 * rounds)).map(median);
    rows.push([
      `${keyLength}`,
      `${misalignment}`,
      fixed(loop, 2),
      fixed(ours, 1),
      fixed(ours / loop, 0, "×"),
      fixed(memcpy, 1),
    ]);
  }
  printTable("XOR kernel, GB/s", ["Key bytes", "Misaligned by", "Byte loop", "Kernel", "Ratio", "memcpy"], rows);
}

export async function coldStart(rounds: number): Promise<void> {
  const bundles = Object.entries({ baseline: BASELINE_BUNDLE, ...ourBundles() });
  const load = (bundle: string) => async (): Promise<number> => {
    const { child, loaded } = loadBundle(bundle, {});
    return (await loaded.finally(() => child.disconnect())).wallSeconds * 1000;
  };
  const times = await inTurns(
    bundles.map(([, bundle]) => load(bundle)),
    3 * rounds,
  );
  const rows = bundles.map(([name, bundle], index) => [
    name,
    fixed(median(times[index] ?? []), 0),
    fixed(statSync(bundle).size / 1e6, 2),
  ]);
  printTable("Cold start", ["", "ms to start Node and load the bundle", "Bundle, MB"], rows);
}

export async function command(rounds: number): Promise<void> {
  const file = join(SCRATCH, "plain");
  for (let i = 0; i < 64; i++) appendFileSync(file, randomBytes(2 ** 24));
  const encrypt = `"${process.execPath}" "${join(import.meta.dirname, "../dist/cli/main.mjs")}" encrypt`;
  const commands = Object.entries({
    ...(isInstalled("age") && { age: `age -r ${RECIPIENT}` }),
    "bucket-cipher encrypt, age": `${encrypt} -r ${RECIPIENT}`,
    "bucket-cipher encrypt, XOR": `${encrypt} --key text:bench`,
  });
  const usages = await inTurns(
    commands.map(
      ([, script]) =>
        () =>
          timeShell(`${script} "${file}" > /dev/null`),
    ),
    rounds,
  );
  const rows = commands.map(([name], index) => [
    name,
    ...(["wallSeconds", "cpuSeconds"] as const).map((field) =>
      fixed(median(usages[index]?.map((usage) => usage[field]) ?? []), 2),
    ),
  ]);
  printTable("A local file of 1 GiB, to /dev/null", ["", "Wall s", "CPU s"], rows);
}

export async function rekey(): Promise<void> {
  const [identity, ageFile] = [join(SCRATCH, "old.key"), join(SCRATCH, "old.age")];
  await timeShell(
    `${COMMAND} keygen --age -o ${identity} && head -c ${2 ** 30} /dev/zero | ${COMMAND} encrypt -i ${identity} -o ${ageFile}`,
  );
  using standIn = await startStandIn({ ageFile, tls: true });
  const rows: string[][] = [];
  for (const call of ["rekey", "rekey --header-only"]) {
    const { wallSeconds, cpuSeconds } = await timeShell(
      `${COMMAND} ${call} s3://output/rekey/ -i ${identity} -r ${RECIPIENT}`,
      standIn.env,
    );
    const [moved, peak] = [(await standIn.tally()).bytesMoved / 2 ** 20, lastPeakMiB()];
    rows.push([call, fixed(wallSeconds, 2), fixed(cpuSeconds, 2), fixed(moved, 0), fixed(peak, 0)]);
  }
  printTable("An age output of 1 GiB, over TLS", ["", "Wall s", "CPU s", "MiB moved", "Peak MiB"], rows);
}

export async function commandMemory(): Promise<void> {
  using standIn = await startStandIn({});
  const folder = join(SCRATCH, "folder");
  const rows: string[][] = [];
  for (const call of [`get stored/ -o ${folder}`, "verify stored/", `put ${folder}`]) {
    for (const [name, command] of ourCommands()) {
      const { wallSeconds } = await timeShell(`${command} ${call} --local`, standIn.env);
      rows.push([`${name} ${call.split(" ")[0]}`, fixed(wallSeconds, 2), fixed(lastPeakMiB(), 0)]);
    }
  }
  printTable("A folder of eight objects of 150 MB", ["", "Wall s", "Peak MiB"], rows);
}

export async function stalled(): Promise<void> {
  using standIn = await startStandIn({});
  for (const takenMiB of ["0", "20"]) {
    const args = ["--expose-gc", join(import.meta.dirname, "stalled.ts"), "stored/0", takenMiB];
    await once(spawn(process.execPath, args, { env: standIn.env, stdio: "inherit" }), "close");
  }
}
