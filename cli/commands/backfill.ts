import pMap from "p-map";
import { messageFor } from "../../functions/contract/messages.ts";
import { findDeployment, type OperatorOptions } from "../deployment/deployment.ts";
import { listInbox } from "../deployment/listing.ts";
import { enqueue, MAX_BATCH } from "../deployment/queue.ts";
import { countOf, print } from "../terminal/terminal.ts";
import { PARALLEL_OBJECTS } from "./each.ts";

/** Safe to run twice: the function writes nothing for an object whose output is up to date. */
export async function backfill(prefix: string, options: OperatorOptions): Promise<void> {
  const deployment = await findDeployment(options);
  let queued = 0;
  async function* batches(): AsyncIterable<string[]> {
    const batch: string[] = [];
    for await (const { key, size } of listInbox(deployment, prefix)) {
      queued++;
      if (batch.push(messageFor({ bucket: deployment.outputs.InboxBucket, key, size })) === MAX_BATCH) {
        yield batch.splice(0);
      }
    }
    if (batch.length > 0) yield batch;
  }
  await pMap(batches(), (bodies) => enqueue(deployment, bodies), { concurrency: PARALLEL_OBJECTS });
  await print(options.json ? JSON.stringify({ queued }) : `${countOf(queued, "object")} queued`);
}
