import { retry as retryFailures } from "../../client/failures.ts";
import type { Failure } from "../../client/status/remedies.ts";
import { countOf } from "../../lib/contract/text.ts";
import { deploymentFor, type OperatorOptions } from "../deployment.ts";
import { reportProblems } from "../terminal/clearing.ts";
import { phrasesOf, withoutZeros } from "../terminal/counts.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { print, say } from "../terminal/terminal.ts";

export async function retry(names: string[], options: OperatorOptions): Promise<void> {
  const deployment = await deploymentFor(options);
  onInterruptSay("some may have been queued again already; it is safe to run this again");
  const clearing = await retryFailures(deployment, names);
  const { failures } = clearing;
  for (const { remedy, event, advice } of failures) {
    if (advice && remedy !== "retry" && remedy !== "settled") say(`${event?.key}: ${advice}`);
  }
  await report(failures, options.json);
  const isComplete = reportProblems(clearing, names.length > 0);
  if (!isComplete || failures.some(({ remedy }) => remedy === "unknown")) throw new AlreadyReported();
}

async function report(failures: readonly Failure[], isJson = false): Promise<void> {
  const count = (wanted: Failure["remedy"]): number => failures.filter(({ remedy }) => remedy === wanted).length;
  const retried = count("retry");
  const others = {
    kept: count("kept"),
    mayHaveBeenDelivered: count("unsure"),
    neverDelivered: count("lost"),
    filled: count("filled"),
    settled: count("settled"),
    unknown: count("unknown"),
  };
  if (isJson) return print(JSON.stringify({ retried, ...withoutZeros(others) }));
  const rest = phrasesOf({
    "still listed, to be resent": others.kept,
    "not sent, because it may have been delivered": others.mayHaveBeenDelivered,
    "cleared and never delivered": others.neverDelivered,
    "cleared because a real file replaced the empty one": others.filled,
    "cleared because no work is left": others.settled,
    "still listed, because it could not be checked": others.unknown,
  });
  await print([`${countOf(retried, "failure")} queued again`, ...rest].join(", "));
}
