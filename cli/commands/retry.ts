import type { OperatorOptions } from "../../client/stack/deployment.ts";
import { findDeployment } from "../../client/stack/deployment.ts";
import { withDeadLetters } from "../../client/status/dead-letters.ts";
import type { FailedEvent } from "../../client/status/failures.ts";
import { failuresIn, isOnChosenRoute } from "../../client/status/failures.ts";
import type { Fate } from "../../client/status/fates.ts";
import { withFates } from "../../client/status/fates.ts";
import { answersTo, checkAllFound } from "../../client/status/naming.ts";
import { takeOut } from "../../client/status/take-out.ts";
import { phrasesOf, withoutZeros } from "../terminal/counts.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { countOf, print, say } from "../terminal/terminal.ts";

export async function retry(names: string[], options: OperatorOptions): Promise<void> {
  const deployment = await findDeployment(options);
  const isChosen = (failure: FailedEvent): boolean =>
    names.length > 0
      ? names.some((name) => answersTo(deployment, name, failure))
      : isOnChosenRoute(deployment, failure);
  onInterruptSay("some may have been sent through again already; it is safe to run this again");
  const { failures, staying, unseen } = await withDeadLetters(deployment, async ({ letters, unseen }) => {
    const chosen = await withFates(deployment, failuresIn(deployment, letters).filter(isChosen));
    const leaving = chosen.filter(({ fate }) => ["retry", "lost", "filled"].includes(fate));
    return { failures: chosen, staying: await takeOut(deployment, leaving, { sendsAgain: true }), unseen };
  });

  const settled = failures.filter(({ letter }) => !staying.has(letter));
  for (const { fate, event, advice } of settled) if (advice && fate !== "retry") say(`${event?.key}: ${advice}`);
  await report(settled, options.json);
  const isComplete = checkAllFound(deployment, names, failures, unseen);
  if (!isComplete || staying.size > 0 || failures.some(({ fate }) => fate === "unknown")) throw new AlreadyReported();
}

async function report(failures: readonly Fate[], isJson = false): Promise<void> {
  const count = (wanted: Fate["fate"]): number => failures.filter(({ fate }) => fate === wanted).length;
  const retried = count("retry");
  const others = {
    kept: count("kept"),
    mayHaveBeenDelivered: count("unsure"),
    neverDelivered: count("lost"),
    filled: count("filled"),
    unknown: count("unknown"),
  };
  if (isJson) return print(JSON.stringify({ retried, ...withoutZeros(others) }));
  const rest = phrasesOf({
    "still listed, to be resent": others.kept,
    "not sent, because it may have been delivered": others.mayHaveBeenDelivered,
    "cleared and never delivered": others.neverDelivered,
    "cleared because the empty file got filled": others.filled,
    "still listed, because it could not be looked at": others.unknown,
  });
  await print([`${countOf(retried, "failure")} sent through again`, ...rest].join(", "));
}
