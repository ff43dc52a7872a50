import { describeError } from "../../lib/contract/aws-errors.ts";
import { ConflictError } from "../../lib/contract/errors.ts";
import type { Address } from "../../lib/contract/routing.ts";
import type { NewOutput } from "../../lib/receipts/contents.ts";
import type { StoredIntent } from "../../lib/receipts/intents.ts";
import { intentOf } from "../../lib/receipts/intents.ts";
import type { Completion } from "../../lib/transfer/destination.ts";
import type { Pinned } from "../../lib/transfer/head.ts";
import { abortMultipart } from "../../lib/transfer/multipart.ts";
import { decide } from "./decide.ts";
import type { Delivery } from "./delivery.ts";
import { observe } from "./observe.ts";

/** Under `deliverOnce`, no multipart is completed until an intent names it. */

/** Takes a last look, and stores the intent. Throws a conflict if the upload is no longer waiting for this output. */
export async function intend(
  delivery: Delivery,
  upload: Pinned,
  output: NewOutput,
  completion: Completion,
  { completesAtOnce }: { readonly completesAtOnce: boolean },
): Promise<StoredIntent> {
  const keeping = { ...delivery, removeSource: false };
  const state = await observe(keeping);
  const step = decide(state, keeping);
  const isStillDue = step.action === "write" && step.upload.key === upload.key && step.upload.digest === upload.digest;
  if (!isStillDue || !delivery.intents) throw new ConflictError("the upload was replaced, deleted or delivered");
  const intent = { ...intentOf(step.upload, output, completion), wasTried: completesAtOnce };
  return delivery.intents.write({ ...intent, etag: state.intentEtag });
}

/** A multipart that an intent names must stay, or nobody could tell that it was never completed. Never throws. */
export async function abortUnlessIntended(delivery: Delivery, upload: Address, multipartId: string): Promise<void> {
  try {
    const intent = await delivery.intents?.read(upload);
    if (intent?.completion.UploadId !== multipartId) await abortMultipart(delivery, multipartId);
  } catch (error) {
    delivery.warn(`left an upload to the lifecycle rule: ${describeError(error)}`);
  }
}
