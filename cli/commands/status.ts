import { UsageError } from "../../client/errors.ts";
import { listFailures } from "../../client/failures.ts";
import type { Deployment } from "../../client/stack/deployment.ts";
import { type Pending, pendingIn, pollUntilIdle } from "../../client/stack/pending.ts";
import { dismissing, timeOf } from "../../client/status/advice.ts";
import { describeUnseen } from "../../client/status/dead-letters.ts";
import type { Failure } from "../../client/status/remedies.ts";
import { countOf } from "../../lib/contract/text.ts";
import { deploymentFor, type OperatorOptions } from "../deployment.ts";
import { phrasesOf, withoutZeros } from "../terminal/counts.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { suggest } from "../terminal/invocation.ts";
import { withProgress } from "../terminal/progress.ts";
import { print, say } from "../terminal/terminal.ts";

export interface StatusOptions extends OperatorOptions {
  readonly check?: boolean;
  readonly wait?: boolean;
  readonly timeout?: number;
}

export async function status(options: StatusOptions): Promise<void> {
  const { wait, timeout } = options;
  if (timeout !== undefined && !wait) throw new UsageError("--timeout goes with --wait");
  onInterruptSay("the pipeline keeps running");
  const deployment = await deploymentFor(options);
  const work = await (wait ? waitUntilIdle(deployment, timeout) : pendingIn(deployment));
  const { pending, waiting, inProgress, fanningOut } = work;
  const { failures: chosen, elsewhere, unseen } = await listFailures(deployment);
  const failures = chosen.filter(({ remedy }) => remedy !== "filled");
  const failed = failures.length + unseen;

  if (options.json) {
    await print(JSON.stringify({ ...work, failed, failures: failures.map(jsonOf), ...withoutZeros({ unseen }) }));
  } else {
    const scope = options.route === undefined ? "" : " on all routes";
    const stages = ` (${waiting} waiting, ${inProgress} in progress or to be tried again, ${fanningOut} fanning out)`;
    await print(`${pending} pending${scope}${pending > 0 ? stages : ""}`);
    await printFailures(deployment, failures, unseen);
  }

  if (elsewhere > 0) say(`left out ${countOf(elsewhere, "failure")} of other routes, or of none`);
  const filled = chosen.length - failures.length;
  if (filled > 0) {
    say(
      `left out ${countOf(filled, "empty file")} that a real file has since replaced; ${suggest("retry")} clears their alarm`,
    );
  }
  if (unseen > 0) say(describeUnseen(unseen));
  if (wait && pending > 0) throw new Error(`timed out after ${timeout} s, with ${pending} still pending`);
  if ((options.check && failed > 0) || chosen.some(({ remedy }) => remedy === "unknown")) throw new AlreadyReported();
}

async function waitUntilIdle(deployment: Deployment, timeoutSeconds: number | undefined): Promise<Pending> {
  let last: Pending = { pending: 0, waiting: 0, inProgress: 0, fanningOut: 0 };
  async function poll(): Promise<void> {
    for await (const work of pollUntilIdle(deployment, timeoutSeconds)) last = work;
  }
  await withProgress(() => `waiting: ${last.pending} pending`, 0, poll, { speaksWithoutTerminal: true });
  return last;
}

function jsonOf({ event, letter, upload, route, delivered, advice }: Failure): object {
  const uploaded = upload && timeOf(upload);
  return { key: event?.key ?? null, cause: letter.cause, time: letter.time, uploaded, route, delivered, advice };
}

async function printFailures(deployment: Deployment, failures: readonly Failure[], unseen: number): Promise<void> {
  const count = (wanted: Failure["delivered"]): number =>
    failures.filter(({ delivered }) => delivered === wanted).length;
  const notes = phrasesOf({ delivered: count("yes"), "may have been delivered": count("maybe"), "not seen": unseen });
  await print(`${failures.length + unseen} failed${notes.length > 0 ? ` (${notes.join(", ")})` : ""}`);
  for (const { event, letter, upload, remedy, delivered, advice } of failures) {
    const uploaded = upload ? `  (uploaded ${timeOf(upload)})` : "";
    await print(`  ${letter.time}  ${event?.key ?? "(no object)"}${uploaded}`, `    ${letter.cause}`);
    if (advice) await print(`    ${advice}`);
    if (delivered || (remedy !== "retry" && remedy !== "kept")) continue;
    const named = event && dismissing(deployment, upload ?? { key: event.key, modifiedMs: Date.parse(letter.time) });
    await print(`    to give up on it, run ${named ?? suggest("dismiss", undefined, { malformed: true })}`);
  }
  if (failures.length > count("maybe")) say(`Fix the cause, then run ${suggest("retry")}.`);
}
