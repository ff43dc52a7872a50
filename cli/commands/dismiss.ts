import { UsageError } from "../../client/errors.ts";
import { type DismissOptions, dismiss as dismissFailures } from "../../client/failures.ts";
import { countOf } from "../../lib/contract/text.ts";
import { deploymentFor, type OperatorOptions } from "../deployment.ts";
import { reportProblems } from "../terminal/clearing.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { print } from "../terminal/terminal.ts";

export async function dismiss(names: string[], options: DismissOptions & OperatorOptions): Promise<void> {
  if (names.length === 0 && !options.malformed)
    throw new UsageError("name the failures to dismiss, as `status` shows them");
  const deployment = await deploymentFor(options);
  onInterruptSay("some may have been cleared already; it is safe to run this again");
  const clearing = await dismissFailures(deployment, names, options);
  const dismissed = clearing.failures.length + clearing.withoutLetter;
  await print(
    options.json ? JSON.stringify({ dismissed }) : `${countOf(dismissed, "failure")} dismissed; no object was deleted`,
  );
  const what = options.uploaded === undefined ? undefined : "of an upload of that time";
  if (!reportProblems(clearing, names.length > 0, what)) throw new AlreadyReported();
}
