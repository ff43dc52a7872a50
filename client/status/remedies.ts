/** What is to be done about each failure, given the status of its upload. */
import pMap from "p-map";
import { describeError, hitsEveryRequest, httpStatus, unlessDenied } from "../../lib/contract/aws-errors.ts";
import type { ObjectEvent } from "../../lib/contract/messages.ts";
import { type Upload, type UploadRef, uploadIn } from "../../lib/provenance/upload-id.ts";
import { head } from "../../lib/transfer/head.ts";
import type { Deployment } from "../stack/deployment.ts";
import { findUpload } from "../stack/objects.ts";
import { PARALLEL_HEADS } from "../stack/receipts.ts";
import { afterAsking, describeDecision, resending, resendingAs, whyInDoubt } from "./advice.ts";
import type { Status } from "./decide.ts";
import { claimOf, type FailedEvent, failedReadIn, isFailureOf, uploadReadIn } from "./failures.ts";
import { StatusFinder } from "./status.ts";

interface Remedy {
  /**
   * `retry`: trying again is all that can be done, or all that is needed.
   * `settled`: no work is left, so it only needs clearing.
   * `filled`: a mount such as s3fs uploaded an empty object first, and the real file has succeeded.
   * `kept`, `lost`: the upload has been replaced or deleted. The inbox either keeps it, or does not.
   * `unsure`: it may have been delivered, and only a person can find out.
   * `unknown`: we could not check, so nothing is done about it.
   */
  readonly remedy: "retry" | "settled" | "filled" | "kept" | "lost" | "unsure" | "unknown";
  /** Absent unless the upload was delivered, or may have been. */
  readonly delivered?: "yes" | "maybe";
  readonly advice?: string;
}

export interface Failure extends FailedEvent, Remedy {
  /** Absent if the message does not tell which upload it is about, and the inbox does not either. */
  readonly upload?: UploadRef;
  readonly status?: Status;
  /** False if another event of its name could deliver a newer upload a second time. */
  readonly isNameSafeToQueue?: boolean;
}

/** Adds a remedy to each failure. A caller who may not read the buckets learns only what the dead letter says. */
export function withRemedies(deployment: Deployment, failures: readonly FailedEvent[]): Promise<Failure[]> {
  const finder = new StatusFinder(deployment);
  const examine = (failure: FailedEvent): Promise<Failure> =>
    examineFailure(finder, failure).catch((error) => {
      if (deployment.signal.aborted || hitsEveryRequest(error)) throw error;
      const advice = `could not check its status: ${describeError(error)}`;
      return { ...failure, upload: uploadReadIn(failure), remedy: "unknown", advice };
    });
  return pMap(failures, examine, { concurrency: PARALLEL_HEADS });
}

async function examineFailure(finder: StatusFinder, failure: FailedEvent): Promise<Failure> {
  const { deployment } = finder;
  const { event } = failure;
  if (event?.bucket !== deployment.outputs.InboxBucket) return { ...failure, remedy: "retry" };
  const inbox = await findUpload(deployment, event.key).then((inInbox) => ({ inInbox }), unlessDenied);
  const upload = uploadReadIn(failure) ?? announcedBy(failure, event, inbox?.inInbox);
  if (!upload) return { ...failure, remedy: "retry" };

  const status = await finder.statusOf(upload, { ...inbox, letter: claimOf(deployment, failure) });
  const successor = status.route?.deliverOnce ? status.replacedBy : undefined;
  const isNameSafeToQueue = !successor || (await finder.statusOf(successor)).isSafeToQueue;
  return {
    ...failure,
    ...(await remedyFor(finder, failure, status)),
    upload: status.upload,
    status,
    isNameSafeToQueue,
  };
}

/** The upload that a dead letter's event announces. An event from `backfill` means whichever upload has the name. */
function announcedBy(failure: FailedEvent, event: ObjectEvent, inInbox: Upload | undefined): UploadRef | undefined {
  const { bucket, key, size = Number.NaN, upload: { etag, version, time = failure.letter.time } = {} } = event;
  if (!etag && !version) return inInbox;
  if (inInbox && isFailureOf(failure, inInbox)) return inInbox;
  // S3 rounds an object's time up to the second.
  return {
    bucket,
    key,
    size,
    version,
    modifiedMs: 1000 * Math.ceil(Date.parse(time) / 1000) || Date.parse(failure.letter.time),
  };
}

async function remedyFor(finder: StatusFinder, failure: FailedEvent, status: Status): Promise<Remedy> {
  const { deployment } = finder;
  const { state, upload, route, decision } = status;
  switch (state) {
    case "delivered":
      return remedyForDelivered(deployment, failure, status);
    case "resent":
    case "dismissed":
      return {
        remedy: "settled",
        advice: decision && `it was ${describeDecision(decision)}; \`retry\` clears this, and sends nothing`,
      };
    case "in doubt":
    case "unrecorded": {
      const advice = `${whyInDoubt(status)}it may have been delivered, so ask the partner; ${afterAsking(deployment, status)}`;
      return { remedy: "unsure", delivered: "maybe", advice };
    }
    case "begun":
      return {
        remedy: "retry",
        delivered: "maybe",
        advice: "its delivery was started, and may have succeeded; `retry` finds out, and never sends it twice",
      };
    case "replaced":
    case "deleted":
      return remedyForGone(finder, status);
    default: {
      const advice = `if only its name was refused and it is not a duplicate, run ${resending(deployment, upload)}`;
      return {
        remedy: "retry",
        advice: route?.uniqueNames && failedReadIn(failure)?.step === "refuse" ? advice : undefined,
      };
    }
  }
}

function remedyForDelivered({ outputs }: Deployment, failure: FailedEvent, { route, isSafeToQueue }: Status): Remedy {
  if (!isSafeToQueue)
    return { remedy: "settled", delivered: "yes", advice: "it was delivered; `retry` clears this, and sends nothing" };
  const record = outputs.ResultTopicArn ? "its notice to the topic, and its receipt" : "its receipt";
  const remaining = { record, remove: "the removal of its upload" }[failedReadIn(failure)?.step ?? ""];
  const what = remaining ? `it was delivered; what remains is ${remaining}` : "it was delivered";
  const next = route?.deliverOnce
    ? "and does not send it again"
    : "but writes the output again if that has been deleted";
  return { remedy: "retry", delivered: "yes", advice: `${what}; \`retry\` finishes the work, ${next}` };
}

async function remedyForGone(finder: StatusFinder, status: Status): Promise<Remedy> {
  const { deployment } = finder;
  const { upload, isInInbox, replacedBy } = status;
  if (upload.size === 0 && (await wasFilled(finder, status))) return { remedy: "filled" };
  const what = replacedBy ? "it was replaced by a newer upload" : "it was deleted";
  const versionId = isInInbox ? undefined : upload.version;
  const isKept = isInInbox || (await isVersionKept(deployment, upload));
  if (!isKept) return { remedy: "lost", advice: `${what}, and was never delivered` };
  return { remedy: "kept", advice: `${what}; to deliver it, run ${resendingAs(deployment, upload, versionId)}` };
}

/** Whether an upload of the same name has been delivered since. It may have come within the same second. */
async function wasFilled(finder: StatusFinder, { upload, route }: Status): Promise<boolean> {
  const output = route && (await finder.outputFor({ route, key: upload.key }));
  if (output && Date.parse(output.provenance.upload.time ?? "") >= upload.modifiedMs) return true;
  const receipt = await finder.receipts.newestOf(upload.key, (each) => each.output !== undefined, upload.modifiedMs);
  return receipt !== undefined && uploadIn(receipt).modifiedMs >= upload.modifiedMs;
}

/** Whether the inbox still has this version. Without permission to read versions, we assume that it does. */
async function isVersionKept({ s3, signal }: Deployment, { bucket, key, version }: UploadRef): Promise<boolean> {
  if (!version || version === "null") return false;
  return head(s3, { bucket, key, versionId: version }, signal).then(Boolean, (error) => {
    if (httpStatus(error) !== 403) throw error;
    return true;
  });
}
