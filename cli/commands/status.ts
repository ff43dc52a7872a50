import { findDeployment, type OperatorOptions } from "../../client/stack/deployment.ts";
import { pendingIn, waitUntilIdle } from "../../client/stack/pending.ts";
import { describeUnseen, readDeadLetters } from "../../client/status/dead-letters.ts";
import type { FailedEvent } from "../../client/status/failures.ts";
import { failuresIn, isOnChosenRoute } from "../../client/status/failures.ts";
import type { Fate } from "../../client/status/fates.ts";
import { withFates } from "../../client/status/fates.ts";
import { phrasesOf, withoutZeros } from "../terminal/counts.ts";
import { AlreadyReported, UsageError } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { suggest } from "../terminal/invocation.ts";
import { countOf, print, say } from "../terminal/terminal.ts";

export interface StatusOptions extends OperatorOptions {
  readonly check?: boolean;
  readonly wait?: boolean;
  readonly timeout?: number;
}

export async function status(options: StatusOptions): Promise<void> {
  const { wait, timeout } = options;
  if (timeout !== undefined && !wait) throw new UsageError("--timeout goes with --wait");
  onInterruptSay("the pipeline goes on");
  const deployment = await findDeployment(options);
  const work = await (wait ? waitUntilIdle(deployment, timeout) : pendingIn(deployment));
  const { pending, waiting, inProgress, fanningOut } = work;
  const { letters, unseen } = await readDeadLetters(deployment);
  const all = failuresIn(deployment, letters);
  const chosen = await withFates(
    deployment,
    all.filter((failure) => isOnChosenRoute(deployment, failure)),
  );
  const failures = chosen.filter(({ fate }) => fate !== "filled").map(shownFailure);
  const failed = failures.length + unseen;

  if (options.json) {
    await print(JSON.stringify({ ...work, failed, failures, ...withoutZeros({ unseen }) }));
  } else {
    const scope = options.route === undefined ? "" : " on all routes";
    const stages = ` (${waiting} waiting, ${inProgress} in progress or to be tried again, ${fanningOut} fanning out)`;
    await print(`${pending} pending${scope}${pending > 0 ? stages : ""}`);
    await printFailures(failures, unseen);
  }

  const elsewhere = all.length - chosen.length;
  if (elsewhere > 0) say(`left out ${countOf(elsewhere, "failure")} of other routes, or of none`);
  const filled = chosen.length - failures.length;
  if (filled > 0) {
    say(
      `left out ${countOf(filled, "empty file")} that got filled and went through; ${suggest("retry")} clears their alarm`,
    );
  }
  if (unseen > 0) say(describeUnseen(unseen));
  if (wait && pending > 0) throw new Error(`timed out after ${timeout} s, with ${pending} still pending`);
  if ((options.check && failed > 0) || chosen.some(({ fate }) => fate === "unknown")) throw new AlreadyReported();
}

interface ShownFailure {
  readonly key: string | null;
  readonly cause: string;
  readonly time: string;
  readonly route?: string;
  readonly delivered?: Fate["delivered"];
  readonly advice?: string;
}

function shownFailure({ event, letter, route, delivered, advice }: FailedEvent & Fate): ShownFailure {
  return { key: event?.key ?? null, cause: letter.cause, time: letter.time, route, delivered, advice };
}

async function printFailures(failures: readonly ShownFailure[], unseen: number): Promise<void> {
  const count = (wanted: Fate["delivered"]): number => failures.filter(({ delivered }) => delivered === wanted).length;
  const notes = phrasesOf({ "went out": count("yes"), "may have been delivered": count("maybe"), "not seen": unseen });
  await print(`${failures.length + unseen} failed${notes.length > 0 ? ` (${notes.join(", ")})` : ""}`);
  for (const { key, cause, time, advice } of failures) {
    await print(`  ${time}  ${key ?? "(no object)"}`, `    ${cause}`);
    if (advice) await print(`    ${advice}`);
  }
  if (failures.length > count("maybe")) {
    say(`Mend the cause, then run ${suggest("retry")}. To give up on one, run ${suggest("dismiss", "NAME")}.`);
  }
}
