/** The only place that works out an upload's status. This file gathers the facts, and `decide.ts` judges them. */
import { unlessDenied } from "../../lib/contract/aws-errors.ts";
import type { Receipt } from "../../lib/contract/receipt.ts";
import { hasSiblings, routeFor, sharesOutput } from "../../lib/contract/routing.ts";
import { type Output, receiptIdOf, unlessDamaged } from "../../lib/provenance/provenance.ts";
import {
  isOutputOf,
  safeRefOf,
  sameUpload,
  type Upload,
  type UploadRef,
  uploadIn,
  uploadOf,
} from "../../lib/provenance/upload-id.ts";
import type { Decision } from "../../lib/receipts/decisions.ts";
import { historyOf } from "../../lib/receipts/history.ts";
import { FAILED, failureIdOf } from "../../lib/receipts/ids.ts";
import type { ListedReceipt, ReceiptStore } from "../../lib/receipts/store.ts";
import { listSiblings } from "../../lib/transfer/siblings.ts";
import type { Deployment } from "../stack/deployment.ts";
import { findObject, findUpload } from "../stack/objects.ts";
import { decisionsOf, ReceiptFinder, receiptsOf } from "../stack/receipts.ts";
import { type DeployedRoute, outputAddress, type RoutedName } from "../stack/routes.ts";
import { decideStatus, type Status, type StatusFacts } from "./decide.ts";

/** CloudFormation gives the start of an update. The old functions run until its end, and then finish their work. */
const UPDATE_MS = 3_600_000;

/** What the caller has fetched already. A field that is present and undefined means that there is no such object. */
export interface Known {
  readonly inInbox?: Upload;
  /** The object that has the output's name now, whichever upload it came from. */
  readonly output?: Output;
  readonly letter?: StatusFacts["letter"];
  /** Read the receipts even if the output is there. */
  readonly needsHistory?: boolean;
}

/** Serves one run, since it remembers whether the receipts can be read and when they began. */
export class StatusFinder {
  readonly deployment: Deployment;
  readonly receipts: ReceiptFinder;
  #historyStart?: Promise<number>;

  constructor(deployment: Deployment, receipts = new ReceiptFinder(deployment)) {
    this.deployment = deployment;
    this.receipts = receipts;
  }

  /**
   * The function stores an output, then its receipt, and then removes the upload. Reading in this order misses none.
   */
  async statusOf(asked: UploadRef, known: Known = {}): Promise<Status> {
    const { deployment } = this;
    const route = routeFor(deployment.routes, asked.key);
    const inbox = "inInbox" in known ? { upload: known.inInbox } : await this.#inInbox(asked.key);
    const current = inbox?.upload;
    const isInInbox = inbox && current !== undefined && sameUpload(current, asked) !== "no";
    const upload = isInInbox && current ? current : asked;
    const there =
      "output" in known
        ? known.output
        : route && (await this.outputFor({ route, key: upload.key }).catch(unlessDenied));
    const output = isOutputOf(upload, there) ? there : undefined;
    const historyStartMs = route?.deliverOnce ? await this.startOfHistoryAfter(upload.modifiedMs) : undefined;
    const facts: StatusFacts = { upload, route, isInInbox, output, letter: known.letter, historyStartMs };
    if (output && historyStartMs === undefined && !known.needsHistory) return decideStatus(facts);

    const records = await this.#recordsOf(facts, output ? undefined : there);
    const successor = isInInbox ? undefined : current;
    const replacedBy =
      successor ?? (route && (await this.#newerWithSameOutput(upload, route, there).catch(unlessDenied)));
    return decideStatus({ ...facts, ...records, replacedBy });
  }

  /** The newest upload of a name, which may have left the inbox. */
  async newestOf(name: RoutedName): Promise<Status | undefined> {
    const inInbox = await findUpload(this.deployment, name.key);
    const output = await this.outputFor(name);
    if (inInbox) return this.statusOf(inInbox, { inInbox, output });
    const ofOutput = output && uploadOf(output, { bucket: this.deployment.outputs.InboxBucket, key: name.key });
    const delivered = ofOutput?.key === name.key ? ofOutput : undefined;
    const receipt = await this.receipts.newestOf(name.key, () => true, delivered?.modifiedMs);
    const isLater = receipt && (!delivered || uploadIn(receipt).modifiedMs > delivered.modifiedMs);
    const upload = isLater ? uploadIn(receipt) : delivered;
    return upload && this.statusOf(upload, { inInbox, output });
  }

  /** A person's decision about an upload. A `resend` that was killed after it made its copy counts as done. */
  async decisionOn(upload: UploadRef, options?: { readonly isInDoubt?: boolean }): Promise<Decision | undefined> {
    const decision = await decisionsOf(this.deployment)?.read(upload, options).catch(unlessDenied);
    const key = decision?.action === "resending" ? decision.as : undefined;
    const route = key === undefined ? undefined : routeFor(this.deployment.routes, key);
    if (!decision || key === undefined || !route) return decision;
    const copy = (await this.newestOf({ key, route }).catch(unlessDenied))?.upload;
    const isItsCopy = copy?.size === upload.size && copy.modifiedMs > upload.modifiedMs;
    return isItsCopy ? { ...decision, action: "resent" } : decision;
  }

  async outputFor(name: RoutedName): Promise<Output | undefined> {
    return unlessDamaged(await findObject(this.deployment, outputAddress(name)));
  }

  /**
   * When the present receipts began at the latest, if the stack was already running at `timeMs` and they may not have.
   * Turning receipts off and on makes a new index, so they began by its first entry, and by the stack's last update.
   */
  async startOfHistoryAfter(timeMs: number): Promise<number | undefined> {
    const { updated } = this.deployment;
    if (!updated || timeMs < updated.createdMs) return undefined;
    this.#historyStart ??= receiptsOf(this.deployment)?.firstIndexedMs() ?? Promise.resolve(Infinity);
    const startMs = Math.min(await this.#historyStart, updated.lastMs + UPDATE_MS);
    return timeMs < startMs ? startMs : undefined;
  }

  /** Returns undefined if we may not read the inbox. */
  #inInbox(key: string): Promise<{ upload?: Upload } | undefined> {
    return findUpload(this.deployment, key).then((upload) => ({ upload }), unlessDenied);
  }

  async #recordsOf({ upload, route, letter }: StatusFacts, other: Output | undefined): Promise<Partial<StatusFacts>> {
    const to = route && outputAddress({ route, key: upload.key });
    const found = await this.receipts.ask(async (store) => {
      const { delivered, failures } = await historyOf(store, upload, { to, otherId: other && receiptIdOf(other) });
      return { receipts: delivered, failure: await failureAmong(store, failures, upload) };
    });
    if (this.receipts.isDenied) return { receipts: "denied" };
    if (!found || found.receipts === "yes") return { ...found };

    const intent = await this.receipts.intentOf(upload);
    const isItsIntent = intent && sameUpload(intent.source, upload) !== "no";
    const mayBeDecided = route?.deliverOnce || found.failure || letter;
    const isInDoubt = found.receipts === "maybe";
    const decision = mayBeDecided ? await this.decisionOn(upload, { isInDoubt }) : undefined;
    return { ...found, intent: isItsIntent ? intent.state : undefined, decision };
  }

  async #newerWithSameOutput(upload: UploadRef, route: DeployedRoute, there?: Output): Promise<UploadRef | undefined> {
    const { s3, routes, signal } = this.deployment;
    const delivered = there && uploadOf(there, upload);
    if (delivered && delivered.modifiedMs > upload.modifiedMs) return delivered;
    if (!hasSiblings(route)) return undefined;
    const isSibling = sharesOutput(routes, route, outputAddress({ route, key: upload.key }).key);
    const newest = (await listSiblings({ s3, from: upload, route, isSibling }, signal)).at(-1);
    const isNewer = newest && newest.key !== upload.key && Number(newest.time) >= upload.modifiedMs;
    return isNewer ? { ...newest, modifiedMs: Number(newest.time) } : undefined;
  }
}

/** Picks an upload's failure receipt. "May have been delivered" wins. A keyed id tells ours from another stack's. */
async function failureAmong(
  store: ReceiptStore,
  entries: readonly ListedReceipt[],
  upload: UploadRef,
): Promise<Receipt | undefined> {
  const ourIds = safeRefOf(upload).id && [upload, { ...upload, id: undefined }].map((each) => failureIdOf(each, ""));
  let failure: Receipt | undefined;
  for (const entry of entries) {
    if (ourIds && entry.id.startsWith(FAILED) && !ourIds.includes(entry.id)) continue;
    const receipt = await store.read(entry);
    if (!receipt || sameUpload(uploadIn(receipt), upload) === "no") continue;
    if (receipt.mayHaveBeenDelivered) return receipt;
    failure = receipt;
  }
  return failure;
}
