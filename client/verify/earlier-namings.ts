/**
 * How earlier settings named outputs, as learned from a few of them. With this, a shard finds the output of each of its
 * own uploads by name, and need not HEAD the outputs of every other shard.
 */
import {
  type Address,
  inboxKeysOf,
  outputKeyOf,
  passesFilter,
  type Routing,
  urlOf,
} from "../../lib/contract/routing.ts";
import { differencesOf } from "../../lib/provenance/origin.ts";
import { unlessDamaged } from "../../lib/provenance/provenance.ts";
import { isOutputOf, type UploadRef } from "../../lib/provenance/upload-id.ts";
import type { Listed } from "../../lib/transfer/list.ts";
import type { OutputBuckets } from "../stack/deployment.ts";
import { findObject } from "../stack/objects.ts";
import type { InboxPages } from "../walk/inbox-pages.ts";

/** Each naming can cost a HEAD for each upload. The search finds the outputs of any further ones. */
const MAX_NAMINGS = 8;

interface Naming extends Routing {
  readonly outputBucket: string;
}

export class EarlierNamings {
  readonly #buckets: OutputBuckets;
  readonly #namings: Naming[] = [];

  constructor(buckets: OutputBuckets) {
    this.#buckets = buckets;
  }

  learn(uploadName: string, output: Address): void {
    const isKnown = this.#addressesOf(uploadName).some((address) => urlOf(address) === urlOf(output));
    if (isKnown || this.#namings.length === MAX_NAMINGS) return;
    const [prefix = "", suffix = "", outputPrefix = "", outputSuffix = ""] = differencesOf(uploadName, output.key);
    const routing = { prefix, suffix, outputPrefix, outputSuffix, stripPrefix: true, stripSuffix: true };
    this.#namings.push({ ...routing, outputBucket: output.bucket });
  }

  /** Whether a known naming leads to this object from an upload in the inbox. */
  leadTo(listed: Listed, inbox: InboxPages): Promise<boolean> {
    const uploads = this.#namings
      .filter(({ outputBucket }) => outputBucket === listed.bucket)
      .flatMap((route) => inboxKeysOf(route, listed.key).map((key) => ({ key, route })));
    return inbox.hasUploadOf(listed, uploads);
  }

  async hasOutputOf(upload: UploadRef): Promise<boolean> {
    for (const address of this.#addressesOf(upload.key)) {
      if (isOutputOf(upload, unlessDamaged(await findObject(this.#buckets, address)))) return true;
    }
    return false;
  }

  #addressesOf(uploadName: string): Address[] {
    return this.#namings
      .filter((naming) => passesFilter(naming, uploadName))
      .map((naming) => ({ bucket: naming.outputBucket, key: outputKeyOf(naming, uploadName) }));
  }
}
