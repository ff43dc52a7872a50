/** Pages of the inbox's listing, read beside a listing of outputs. Each page saves up to 1,000 HEADs. */

import { unlessDenied } from "../../lib/contract/aws-errors.ts";
import type { Routing } from "../../lib/contract/routing.ts";
import { compareNames } from "../../lib/contract/text.ts";
import { type Listed, list } from "../../lib/transfer/list.ts";
import type { OutputBuckets } from "../stack/deployment.ts";

/** S3's page size. */
const PAGE_SIZE = 1000;

/** An upload's name, and the naming rule that leads from it to an output. */
interface PossibleUpload {
  readonly key: string;
  readonly route: Routing;
}

/** Some uploads of one route, with their times. It goes up to the name `last`, or else to the end. */
interface Page {
  readonly last?: string;
  readonly times: ReadonlyMap<string, number>;
}

export class InboxPages {
  readonly #buckets: OutputBuckets;
  readonly #pages = new Map<Routing, Page>();

  constructor(buckets: OutputBuckets) {
    this.#buckets = buckets;
  }

  /** Whether the inbox holds one of these uploads, and it is old enough for this object to be its output. */
  async hasUploadOf(output: Listed, uploads: readonly PossibleUpload[]): Promise<boolean> {
    for (const upload of uploads) {
      if (Number(await this.#timeOf(upload)) <= Number(output.time)) return true;
    }
    return false;
  }

  /** A listing can start only after a name, so the name that calls for a new page is itself not found. */
  async #timeOf({ route, key }: PossibleUpload): Promise<number | undefined> {
    const page = this.#pages.get(route);
    const isBeyond = !page || (page.last !== undefined && compareNames(key, page.last) > 0);
    if (!isBeyond) return page.times.get(key);
    this.#pages.set(route, (await this.#read(route, key).catch(unlessDenied)) ?? { times: new Map() });
    return undefined;
  }

  async #read({ prefix }: Routing, after: string): Promise<Page> {
    const { s3, signal, outputs } = this.#buckets;
    const times = new Map<string, number>();
    if (!outputs) return { times };
    for await (const { key, time } of list(s3, { bucket: outputs.InboxBucket, key: prefix }, signal, { after })) {
      times.set(key, Number(time));
      if (times.size === PAGE_SIZE) return { last: key, times };
    }
    return { times };
  }
}
