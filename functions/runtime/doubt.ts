import { sendDeadLetter } from "../../lib/aws/sqs.ts";
import { messageFor } from "../../lib/contract/messages.ts";
import { safeRefOf } from "../../lib/provenance/upload-id.ts";
import type { UploadIdentity } from "../../lib/receipts/ids.ts";
import type { Route } from "./routes.ts";
import { causeIn } from "./routes.ts";
import type { Services } from "./services.ts";

/**
 * An upload that may have been delivered gets a dead letter of its own, since the current event may be a newer
 * upload's.
 */
export async function raiseDoubt(
  { env, sqs, reporter }: Services,
  route: Route,
  upload: UploadIdentity,
  doubt: string,
  signal: AbortSignal,
): Promise<void> {
  const { bucket, key, id, version, size, modifiedMs } = safeRefOf(upload);
  const cause = causeIn(route, doubt);
  reporter.report({ result: "failed", cause, step: "settle", route: route.name, bucket, key });
  const queueUrl = env.DEAD_LETTER_QUEUE_URL;
  if (!queueUrl) return;
  const body = messageFor({ bucket, key, size, upload: { version } });
  const reads = [{ key, id, version, size, modifiedMs, step: "settle", mayHaveBeenDelivered: true }];
  await sendDeadLetter(sqs, { queueUrl, body, cause, reads, route: route.name }, signal);
}
