import { compareNames } from "../../lib/contract/text.ts";
import { asOutput } from "../../lib/provenance/provenance.ts";
import { sameUpload, type UploadRef, uploadOf } from "../../lib/provenance/upload-id.ts";
import type { Listed } from "../../lib/transfer/list.ts";
import type { Deployment } from "../stack/deployment.ts";
import { isUnderEarlierName, search } from "../walk/earlier-outputs.ts";
import { InboxPages } from "../walk/inbox-pages.ts";
import { nameOf, type WalkContext } from "../walk/inspect.ts";
import { LeftOut } from "../walk/left-out.ts";
import { sortBy } from "../walk/merge.ts";
import { outputRanges } from "../walk/output-listing.ts";
import { Spool } from "../walk/spool.ts";
import { EarlierNamings } from "./earlier-namings.ts";

/** The uploads whose outputs are under earlier names. The search runs once, when an upload first seems to have none. */
export class EarlierDeliveries {
  readonly #context: WalkContext<Deployment>;
  /** The uploads that were found, in the order of their names. */
  readonly #uploads = new Spool<UploadRef>();
  /** The earlier naming rules. Only a shard uses them, since a whole run checks every output anyway. */
  readonly #namings?: EarlierNamings;
  #gathering?: Promise<void>;
  #hasFailed = false;

  constructor(context: WalkContext<Deployment>) {
    this.#context = {
      ...context,
      leftOut: new LeftOut(),
      after: undefined,
      currentLabel: undefined,
      willRead: undefined,
    };
    this.#namings = context.shard && new EarlierNamings(context.buckets);
  }

  async has(upload: UploadRef): Promise<"yes" | "no" | "unknown"> {
    this.#gathering ??= this.#gather();
    await this.#gathering;
    for (let index = this.#firstIndexOf(upload.key); ; index++) {
      const other = this.#uploads.at(index);
      if (other?.key !== upload.key) break;
      if (sameUpload(upload, other) !== "no") return "yes";
    }
    if (await this.#namings?.hasOutputOf(upload)) return "yes";
    return this.#hasFailed || this.#context.leftOut.unsearched.size > 0 ? "unknown" : "no";
  }

  async #gather(): Promise<void> {
    // A shard learns its first naming from its own share.
    if (this.#namings) for await (const _upload of this.#search(this.#context)) break;
    this.#context.leftOut.unsearched.clear();
    // An upload of this shard can have its earlier output in any other.
    const everyShard = { ...this.#context, shard: undefined };
    for await (const upload of sortBy(this.#search(everyShard), ({ key }) => key)) this.#uploads.add(upload);
  }

  async *#search(context: WalkContext<Deployment>): AsyncIterable<UploadRef> {
    const { buckets } = context;
    for (const range of outputRanges(context)) {
      const inbox = new InboxPages(buckets);
      const isKnown = async (listed: Listed): Promise<boolean> => (await this.#namings?.leadTo(listed, inbox)) ?? false;
      for await (const object of search(context, range, { isKnown })) {
        this.#hasFailed ||= Boolean(object.error);
        const output = isUnderEarlierName(buckets, object) && asOutput(object.stored);
        if (!output) continue;
        const upload = uploadOf(output, { bucket: buckets.outputs.InboxBucket, key: nameOf(buckets, object) });
        this.#namings?.learn(upload.key, output);
        yield upload;
      }
    }
  }

  /** The index of the first upload with this name, by binary search. */
  #firstIndexOf(key: string): number {
    let [low, high] = [0, this.#uploads.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (compareNames(this.#uploads.at(middle)?.key ?? "", key) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
