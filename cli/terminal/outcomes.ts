import type { Outcome } from "../../client/walk/each.ts";
import { explain } from "./errors.ts";
import type { Summary } from "./summary.ts";

/** Names and counts each item that fails, with its cause. */
export async function reportFailures(
  outcomes: AsyncIterable<Outcome<{ readonly key: string }, unknown>>,
  summary: Summary,
  onEach?: () => void,
): Promise<void> {
  for await (const outcome of outcomes) {
    if (!outcome.isDone) summary.fail(`${outcome.item.key}: ${explain(outcome.error)}`);
    onEach?.();
  }
}
