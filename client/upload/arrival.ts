/** Whether one particular upload has had its output, even if that has been collected or the upload removed. */
import type { Action } from "../../lib/contract/environment.ts";
import { type Output, resultOf } from "../../lib/provenance/provenance.ts";
import { sameUpload, type Upload, type UploadRef, uploadIn, uploadOf } from "../../lib/provenance/upload-id.ts";
import { findUpload } from "../stack/objects.ts";
import type { RoutedName } from "../stack/routes.ts";
import { describeDecision } from "../status/advice.ts";
import type { Status } from "../status/decide.ts";
import type { StatusFinder } from "../status/status.ts";
import type { Uploaded } from "./upload.ts";

export type Arrival =
  | { readonly result: "done"; readonly action: `${Action}ed`; readonly output?: Output }
  | { readonly result: "failed" | "in doubt"; readonly cause: string; readonly isFromReceipt?: boolean };

const MAYBE_COLLECTED: Arrival = {
  result: "in doubt",
  cause: "it has left the inbox and has no output now, so it may have been delivered and collected",
};

/** Follows one upload from poll to poll. */
export class UploadWatch {
  readonly name: RoutedName;
  /** Absent until we have learned the upload's time. */
  upload?: UploadRef & { readonly etag?: string };
  readonly #uploaded?: Uploaded;

  /** Takes an upload that has just been made, or one that was found. */
  constructor(name: RoutedName, given: { readonly uploaded: Uploaded } | { readonly upload: UploadRef }) {
    this.name = name;
    if ("upload" in given) this.upload = given.upload;
    else this.#uploaded = given.uploaded;
  }

  get isNew(): boolean {
    return this.#uploaded !== undefined;
  }

  /** Returns undefined while there is reason to wait. */
  async poll(finder: StatusFinder): Promise<Arrival | undefined> {
    const inInbox = await findUpload(finder.deployment, this.name.key);
    const output = await finder.outputFor(this.name);
    if (this.#uploaded) this.upload ??= await identifyUploaded(finder, this.name, this.#uploaded, { inInbox, output });
    if (!this.upload) return this.#arrivalOfGone(finder, inInbox);

    return this.arrivalOf(finder, await finder.statusOf(this.upload, { inInbox, output }));
  }

  async arrivalOf(finder: StatusFinder, status: Status): Promise<Arrival | undefined> {
    const { state, decision, failure } = status;
    switch (state) {
      case "delivered": {
        const action = status.output ? resultOf(status.output.provenance) : (`${this.name.route.action}ed` as const);
        return { result: "done", action, output: status.output };
      }
      case "in doubt":
        return { result: "in doubt", cause: failure?.cause ?? "it may have been delivered" };
      case "resent":
      case "dismissed":
        return decision && { result: "failed", cause: `it was ${describeDecision(decision)}` };
      case "failed":
        return (
          failure && { result: "failed", cause: failure.cause ?? "its receipt gives no cause", isFromReceipt: true }
        );
      case "begun":
      case "pending":
        return undefined;
      default:
        return this.#arrivalIfGone(finder, status);
    }
  }

  async #arrivalIfGone(finder: StatusFinder, { isInInbox, replacedBy, failure }: Status): Promise<Arrival | undefined> {
    if (failure?.cause) return { result: "failed", cause: failure.cause };
    return isInInbox && !replacedBy ? undefined : this.#arrivalOfGone(finder, replacedBy);
  }

  async #arrivalOfGone(finder: StatusFinder, successor: UploadRef | undefined): Promise<Arrival | undefined> {
    const { key, route } = this.name;
    const hasReceipts = finder.deployment.outputs.ReceiptBucket !== undefined && !finder.receipts.isDenied;
    if (!successor) {
      if (route.removeSource && !hasReceipts) return MAYBE_COLLECTED;
      return {
        result: "failed",
        cause: `deleted from the inbox before its output was ${hasReceipts ? "written" : "seen"}`,
      };
    }
    // Until the function has processed the newer upload, this one's output may still appear.
    if (["pending", "begun"].includes((await finder.statusOf(successor)).state) && hasReceipts) return undefined;
    const which =
      successor.key === key ? "a newer upload" : `${successor.key}, which has the same output and counts as newer`;
    return { result: "failed", cause: `replaced by ${which}` };
  }
}

/** Learns an upload's time from the inbox. If it has left that already, its output or its receipt has the time. */
async function identifyUploaded(
  { deployment, receipts }: StatusFinder,
  { key, route }: RoutedName,
  { size, etag, version, fromMs, untilMs }: Uploaded,
  { inInbox, output }: { readonly inInbox?: Upload; readonly output?: Output },
): Promise<UploadRef | undefined> {
  if (inInbox && inInbox.etag === etag && inInbox.version === version) return inInbox;
  // An earlier upload of this size may lie within the same seconds, so go by size and time only if ours can be done.
  if (!inInbox && !route.removeSource) return undefined;
  const fits = (other: UploadRef): boolean =>
    other.version && version
      ? other.version === version
      : other.key === key && other.size === size && fromMs <= other.modifiedMs && other.modifiedMs <= untilMs;
  const isOurs = (other: UploadRef): boolean => fits(other) && (!inInbox || sameUpload(other, inInbox) === "no");

  const ofOutput = output && uploadOf(output, { bucket: deployment.outputs.InboxBucket, key });
  const recordedEtag = output?.provenance.upload.etag;
  const hasOtherBytes = recordedEtag !== undefined && `"${recordedEtag}"` !== etag;
  if (ofOutput && isOurs(ofOutput) && !hasOtherBytes) return ofOutput;
  const receipt = await receipts.newestOf(key, (each) => isOurs(uploadIn(each)), fromMs);
  return receipt && uploadIn(receipt);
}
