import { interrupted } from "../../cli/terminal/interrupt.ts";
import type { Action } from "../../lib/contract/environment.ts";
import { actionOf } from "../../lib/contract/variables.ts";
import { likelyUploadName } from "../../lib/provenance/older-outputs.ts";
import type { Output } from "../../lib/provenance/provenance.ts";
import { receiptIdOf, resultOf, unlessDamaged } from "../../lib/provenance/provenance.ts";
import { identify, isOutputOf } from "../../lib/provenance/upload-id.ts";
import { everDelivered } from "../../lib/receipts/history.ts";
import { isOfAnOutput } from "../../lib/receipts/ids.ts";
import type { ReceiptStore } from "../../lib/receipts/store.ts";
import type { StoredObject } from "../../lib/transfer/head.ts";
import { head } from "../../lib/transfer/head.ts";
import { byAge } from "../../lib/transfer/siblings.ts";
import type { Deployment } from "../stack/deployment.ts";
import { hashKeyOf } from "../stack/hash-key.ts";
import { ReceiptFinder } from "../stack/receipts.ts";
import type { DeployedRoute } from "../stack/routes.ts";
import { asUpload, outputAddress } from "../stack/routes.ts";
import type { Uploaded } from "./upload.ts";

export type Arrival = { readonly key: string } & ({ readonly done: `${Action}ed` } | { readonly failure: string });

/** Tells whether an upload of ours has had its output, even if that has been collected, or the upload removed. */
export class OutputWatch {
  readonly #deployment: Deployment;
  readonly #receipts: ReceiptFinder;
  /** The writers of outputs, and the ids of receipts, that were there before our uploads. */
  readonly #older = new Set<string | undefined>();

  constructor(deployment: Deployment) {
    this.#deployment = deployment;
    this.#receipts = new ReceiptFinder(deployment);
  }

  get hasReceipts(): boolean {
    return this.#deployment.outputs.ReceiptBucket !== undefined && !this.#receipts.isDenied;
  }

  /** Once an upload has left the inbox, its output can be told from an older one only by being new. */
  async noteWhatIsThere(key: string): Promise<void> {
    if (!this.#deployment.outputs.SourceHashSecretArn) return;
    const output = await this.#outputOf(key).catch(() => undefined);
    this.#older.add(output?.provenance.writerId);
    if (!this.#routeOf(key)?.removeSource) return;
    await this.#receipts.ask(async (store) => {
      for await (const { id } of store.list(key)) this.#older.add(id);
    });
  }

  /** Returns nothing while there is reason to wait. */
  async arrivalOf(uploaded: Uploaded): Promise<Arrival | undefined> {
    const { key } = uploaded;
    const source = await this.#inInbox(key);
    const output = await this.#outputOf(key);
    if (!source) return this.#arrivalOfRemoved(uploaded, output);

    const upload = identify(source, await hashKeyOf(this.#deployment));
    if (output && isOutputOf(upload, output)) return { key, done: resultOf(output.provenance) };
    const delivered = await this.#receipts.ask((store) => everDelivered(store, upload, output && receiptIdOf(output)));
    if (delivered === "yes") return this.#collected(key);
    return output && this.#replacement(source, output);
  }

  async #arrivalOfRemoved(uploaded: Uploaded, output: Output | undefined): Promise<Arrival> {
    const { key } = uploaded;
    if (output && this.#isOutputOfRemoved(uploaded, output)) return { key, done: resultOf(output.provenance) };
    if (!this.#routeOf(key)?.removeSource) {
      return { key, failure: "deleted from the inbox before its output was seen" };
    }
    const hasReceipt = await this.#receipts.ask((store) => this.#hasNewReceipt(store, uploaded));
    if (hasReceipt) return this.#collected(key);
    if (hasReceipt === false) return { key, failure: "deleted from the inbox before its output was written" };
    return { key, failure: "it has left the inbox and has no output now, so it may have been delivered and collected" };
  }

  #isOutputOfRemoved({ etag, size }: Uploaded, { provenance }: Output): boolean {
    if (provenance.upload.etag) return `"${provenance.upload.etag}"` === etag;
    return provenance.upload.size === size && !this.#older.has(provenance.writerId);
  }

  async #hasNewReceipt(store: ReceiptStore, { key, size }: Uploaded): Promise<boolean> {
    for await (const entry of store.list(key)) {
      if (this.#older.has(entry.id) || !isOfAnOutput(entry.id)) continue;
      const source = (await store.read(entry))?.source;
      if (source?.key === key && source.size === size) return true;
    }
    return false;
  }

  #collected(key: string): Arrival {
    return { key, done: `${actionOf(this.#routeOf(key)?.variables ?? {})}ed` };
  }

  async #replacement(source: StoredObject, output: Output): Promise<Arrival | undefined> {
    const { key } = source;
    const route = this.#routeOf(key);
    const name = route && likelyUploadName(route, output);
    const sibling = name && name !== key ? await this.#inInbox(name) : undefined;
    const aged = ({ key, modifiedMs }: StoredObject) => ({ key, time: new Date(modifiedMs) });
    const isNewer = sibling && byAge(aged(sibling), aged(source)) > 0;
    return isNewer ? { key, failure: `replaced by ${name}, which has the same output and counts as newer` } : undefined;
  }

  #routeOf(key: string): DeployedRoute | undefined {
    return asUpload(this.#deployment, key)?.route;
  }

  #inInbox(key: string): Promise<StoredObject | undefined> {
    const { s3, outputs } = this.#deployment;
    return head(s3, { bucket: outputs.InboxBucket, key }, interrupted);
  }

  async #outputOf(key: string): Promise<Output | undefined> {
    const route = this.#routeOf(key);
    return unlessDamaged(route && (await head(this.#deployment.s3, outputAddress({ route, key }), interrupted)));
  }
}
