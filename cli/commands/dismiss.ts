import type { OperatorOptions } from "../../client/stack/deployment.ts";
import { findDeployment } from "../../client/stack/deployment.ts";
import { withDeadLetters } from "../../client/status/dead-letters.ts";
import type { FailedEvent } from "../../client/status/failures.ts";
import { failuresIn } from "../../client/status/failures.ts";
import { answersTo, checkAllFound } from "../../client/status/naming.ts";
import { takeOut } from "../../client/status/take-out.ts";
import { AlreadyReported, UsageError } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { countOf, print } from "../terminal/terminal.ts";

interface DismissOptions extends OperatorOptions {
  /** The messages that name no object. */
  readonly malformed?: boolean;
}

export async function dismiss(names: string[], options: DismissOptions): Promise<void> {
  const { malformed = false, json } = options;
  if (names.length === 0 && !malformed) throw new UsageError("name the failures to dismiss, as `status` shows them");
  const deployment = await findDeployment(options);
  const isChosen = (failure: FailedEvent): boolean =>
    failure.event ? names.some((name) => answersTo(deployment, name, failure)) : malformed;
  onInterruptSay("some may have been cleared already; it is safe to run this again");
  const { failures, staying, unseen } = await withDeadLetters(deployment, async ({ letters, unseen }) => {
    const chosen = failuresIn(deployment, letters).filter(isChosen);
    return { failures: chosen, staying: await takeOut(deployment, chosen), unseen };
  });

  const dismissed = failures.filter(({ letter }) => !staying.has(letter)).length;
  if (json) await print(JSON.stringify({ dismissed }));
  else await print(`${countOf(dismissed, "failure")} dismissed; no object was deleted`);
  if (!checkAllFound(deployment, names, failures, unseen) || staying.size > 0) throw new AlreadyReported();
}
