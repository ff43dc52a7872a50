import { deploySchedules } from "./deploys.ts";
import { onceSchedules } from "./once.ts";
import { operatorSchedules } from "./operator/schedule.ts";
import { loadWithCommand } from "./operator/subject.ts";
import { steadySchedules } from "./steady.ts";
import { loadSubject } from "./subject.ts";

export const ONCE = { receipts: [true], deliverOnce: [true] };

export async function runSchedules(count, { mutation, firstSeed = 1, ...settings }) {
  const schedules = settings.once ? onceSchedules : settings.deploys ? deploySchedules : steadySchedules;
  const run = settings.operator
    ? await operatorSchedules(await loadWithCommand(mutation), settings)
    : await schedules(await loadSubject(mutation), settings);
  for (let seed = firstSeed; seed < firstSeed + count; seed++) await run(seed);
}
