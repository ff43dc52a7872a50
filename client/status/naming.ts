import { suggest } from "../../cli/terminal/invocation.ts";
import { complain, say } from "../../cli/terminal/terminal.ts";
import type { Deployment } from "../stack/deployment.ts";
import { isMeantBy } from "../stack/routes.ts";
import { describeUnseen } from "./dead-letters.ts";
import type { FailedEvent } from "./failures.ts";
import { isOnChosenRoute } from "./failures.ts";

/** Finding the failures that a user names. */

/** A letter with one failure answers to every reading of that failure's name. */
export function answersTo(deployment: Deployment, name: string, failure: FailedEvent): boolean {
  if (!failure.event) return false;
  const { key, otherReading = key } = failure.event;
  return [key, otherReading].some(
    (reading) => isMeantBy(deployment, name, reading) || (reading === name && isOnChosenRoute(deployment, failure)),
  );
}

/** Says which of the names have no failure, as far as that is known. Returns whether all that was asked for was found. */
export function checkAllFound(
  deployment: Deployment,
  names: string[],
  found: readonly FailedEvent[],
  unseen: number,
): boolean {
  const unknown = names.filter((name) => !found.some((failure) => answersTo(deployment, name, failure)));
  const where = unseen > 0 ? " among those that could be seen" : "";
  for (const name of unknown) complain(`${name}: no failure by this name${where}; see ${suggest("status")}`);
  if (unseen > 0) say(describeUnseen(unseen));
  return unknown.length === 0 && (unseen === 0 || names.length > 0);
}
