import { backfill as queueInbox } from "../../client/backfill.ts";
import { countOf } from "../../lib/contract/text.ts";
import { deploymentFor, type OperatorOptions } from "../deployment.ts";
import { phrasesOf, withoutZeros } from "../terminal/counts.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { JsonList } from "../terminal/json-list.ts";
import { withObjectCount } from "../terminal/progress.ts";
import { complain, print, say } from "../terminal/terminal.ts";
import { bookmarkAt, sayNothingMatches } from "../terminal/walk-notes.ts";

export interface BackfillOptions extends OperatorOptions {
  readonly dryRun?: boolean;
  readonly assumeUndelivered?: boolean;
  readonly startAfter?: string;
}

export async function backfill(text: string, options: BackfillOptions): Promise<void> {
  const { dryRun, assumeUndelivered, json } = options;
  onInterruptSay(dryRun ? "nothing was queued" : "whatever has been queued is still processed");
  const deployment = await deploymentFor(options);
  const bookmark = bookmarkAt(options.startAfter);
  const counts = { queued: 0, failed: 0, "in doubt": 0, unrecorded: 0, decided: 0 };
  const objects = new JsonList("objects");

  const queueing = withObjectCount(dryRun ? "listing" : "queueing", async ({ count }) => {
    for await (const done of queueInbox(deployment, text, { dryRun, assumeUndelivered, bookmark })) {
      const { key, route } = done.upload;
      counts[done.result]++;
      if (done.result === "failed") complain(`${key}: ${done.why}`);
      else if (done.result !== "queued") say(`left out ${key}, which ${done.why}`);
      else if (dryRun) await (json ? objects.add({ key, route: route.name }) : print(`would queue ${key}`));
      count();
    }
  });
  await objects.during(queueing);

  const { queued, failed, unrecorded, decided } = counts;
  const mayHaveBeenDelivered = counts["in doubt"] + unrecorded;
  if (Object.values(counts).every((count) => count === 0)) sayNothingMatches(text);
  if (unrecorded > 0) {
    say(
      `${countOf(unrecorded, "upload")} arrived before receipts were turned on. --assume-undelivered queues those too, even if they were delivered before.`,
    );
  }
  if (json) {
    const totals = { queued, ...withoutZeros({ failed, mayHaveBeenDelivered, decided }) };
    await (dryRun ? objects.end({ ...totals, dryRun }) : print(JSON.stringify(totals)));
  } else {
    const done = `${countOf(queued, "object")} ${dryRun ? "to queue" : "queued"}`;
    await print([done, ...phrasesOf({ failed, "left out": mayHaveBeenDelivered + decided })].join(", "));
  }
  if (failed > 0) throw new AlreadyReported();
}
