import type { Clearing } from "../../client/failures.ts";
import { describeUnseen } from "../../client/status/dead-letters.ts";
import { suggest } from "./invocation.ts";
import { complain, say } from "./terminal.ts";

/** Says what `retry` or `dismiss` could not do. Returns whether all that was asked for was done. */
export function reportProblems(
  { problems, notFound, unseen }: Clearing,
  hasNames: boolean,
  what = "by this name",
): boolean {
  const where = unseen > 0 ? " among those that could be seen" : "";
  for (const problem of problems) complain(problem);
  for (const name of notFound) complain(`${name}: no failure ${what}${where}; see ${suggest("status")}`);
  if (unseen > 0) say(describeUnseen(unseen));
  return problems.length + notFound.length === 0 && (unseen === 0 || hasNames);
}
