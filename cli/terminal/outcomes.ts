import type { Outcome } from "../../client/walk/each.ts";
import { explain } from "./errors.ts";
import { complain } from "./terminal.ts";

/** Names each item that fails, with its cause. Returns how many did. */
export async function countFailures(
  outcomes: AsyncIterable<Outcome<{ readonly key: string }, unknown>>,
  onEach?: () => void,
): Promise<number> {
  let failed = 0;
  for await (const outcome of outcomes) {
    if (!outcome.isDone) {
      failed++;
      complain(`${outcome.item.key}: ${explain(outcome.error)}`);
    }
    onEach?.();
  }
  return failed;
}
