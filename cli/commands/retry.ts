import { DeleteMessageBatchCommand } from "@aws-sdk/client-sqs";
import { withDeadLetters } from "../deployment/dead-letters.ts";
import { findDeployment, type OperatorOptions } from "../deployment/deployment.ts";
import { batchesOf, enqueue } from "../deployment/queue.ts";
import { countOf, print } from "../terminal/terminal.ts";

export async function retry(options: OperatorOptions): Promise<void> {
  const deployment = await findDeployment(options);
  const retried = await withDeadLetters(deployment, async (letters) => {
    for (const batch of batchesOf(letters)) {
      // Sent before they are deleted: a message that comes twice does no harm, and one that is lost does.
      const bodies = batch.map(({ body }) => body);
      await enqueue(deployment, bodies);
      const entries = batch.map(({ id, receiptHandle }) => ({ Id: id, ReceiptHandle: receiptHandle }));
      const queueUrl = deployment.outputs.DeadLetterQueueUrl;
      await deployment.sqs.send(new DeleteMessageBatchCommand({ QueueUrl: queueUrl, Entries: entries }));
    }
    return letters.length;
  });
  await print(options.json ? JSON.stringify({ retried }) : `${countOf(retried, "failure")} sent through again`);
}
