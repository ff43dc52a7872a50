/** The search for outputs that earlier settings named otherwise. Only an object's own record shows that it is one. */
import { pMapIterable } from "p-map";
import { isDenied, unlessDenied } from "../../lib/contract/aws-errors.ts";
import { urlOf } from "../../lib/contract/routing.ts";
import { compareNames } from "../../lib/contract/text.ts";
import { type Listed, list } from "../../lib/transfer/list.ts";
import type { OutputBuckets } from "../stack/deployment.ts";
import { PARALLEL_LOOKS } from "../stack/receipts.ts";
import { asUpload, type DeployedRoute, outputAddress, type RoutedName, uploadsFor } from "../stack/routes.ts";
import { type Classified, writersOf } from "./classes.ts";
import { classifyAny, isAskedFor, nameOf, type WalkContext } from "./look.ts";
import { listRange, type OutputRange } from "./output-listing.ts";

/** The search of a range gives up after this many objects in a row that are not what it is looking for. */
const MAX_MISSES = 10_000;

/** S3's page size. */
const PAGE_SIZE = 1000;

/**
 * Yields the objects in a range that have the name that was asked for, in order, and notes in `leftOut.unsearched` if it
 * may have missed one. It counts its misses in the listing's order, so the result does not depend on timing.
 */
export async function* search(
  context: WalkContext,
  range: OutputRange,
  mayBeWanted: (listed: Listed) => boolean = () => true,
): AsyncIterable<Classified> {
  const { buckets, leftOut } = context;
  const inbox = new InboxPages(buckets);

  /** Yields each object that needs a HEAD, and nothing for each that is a miss already. */
  async function* candidates(): AsyncIterable<Listed | undefined> {
    for await (const { listed, placing } of listRange(context, range)) {
      const isPossible = (placing === "in" || placing === "perhaps") && mayBeWanted(listed);
      if (isPossible && !(await inbox.explains(listed))) yield listed;
      // What was asked for is listed whatever its size, so that is no miss.
      else if (!isPossible || placing !== "in") yield undefined;
    }
  }
  const classify = (listed: Listed | undefined): Promise<Classified | undefined> | undefined =>
    listed && classifyAny(context, { ...listed, position: listed.key, needsRecord: true });

  let misses = 0;
  try {
    for await (const object of pMapIterable(candidates(), classify, { concurrency: PARALLEL_LOOKS })) {
      const isWanted = object !== undefined && isAskedFor(context, object);
      if (isWanted) yield object;
      else if (object?.error && !isDenied(object.error)) leftOut.unsearched.set(range.bucket, "a request failed");
      misses = isWanted && isUnderEarlierName(buckets, object) ? 0 : misses + 1;
      if (misses < MAX_MISSES) continue;
      leftOut.unsearched.set(range.bucket, "it is too large");
      return;
    }
  } catch (error) {
    if (!isDenied(error)) throw error;
    leftOut.unsearched.set(range.bucket, "you may not list all of it");
  }
}

/** Whether this is one of our outputs, and today's routes would not put it here. */
export function isUnderEarlierName(buckets: OutputBuckets, object: Classified): boolean {
  if (!object.label || object.class === "other route" || object.class === "not ours") return false;
  const upload = asUpload(buckets, nameOf(buckets, object));
  return !upload || urlOf(outputAddress(upload)) !== urlOf(object);
}

/** Some uploads of one route, with their times. It goes up to the name `last`, or else to the end. */
interface Page {
  readonly last?: string;
  readonly times: ReadonlyMap<string, number>;
}

/** Shows from the inbox's listing that an object is today's output of an upload. A page spares up to 1,000 HEADs. */
class InboxPages {
  readonly #buckets: OutputBuckets;
  readonly #pages = new Map<DeployedRoute, Page>();

  constructor(buckets: OutputBuckets) {
    this.#buckets = buckets;
  }

  async explains(output: Listed): Promise<boolean> {
    const uploads = writersOf(output, this.#buckets).flatMap((route) => uploadsFor(this.#buckets, route, output.key));
    for (const upload of uploads) {
      // An object that is older than the upload cannot be its output.
      if (Number(await this.#timeOf(upload)) <= Number(output.time)) return true;
    }
    return false;
  }

  /** A listing can start only after a name, so the name that calls for a new page is itself not found. */
  async #timeOf({ route, key }: RoutedName): Promise<number | undefined> {
    const page = this.#pages.get(route);
    const isBeyond = !page || (page.last !== undefined && compareNames(key, page.last) > 0);
    if (!isBeyond) return page.times.get(key);
    this.#pages.set(route, (await this.#read(route, key).catch(unlessDenied)) ?? { times: new Map() });
    return undefined;
  }

  async #read({ prefix }: DeployedRoute, after: string): Promise<Page> {
    const { s3, signal, outputs } = this.#buckets;
    const times = new Map<string, number>();
    for await (const { key, time } of outputs
      ? list(s3, { bucket: outputs.InboxBucket, key: prefix }, signal, { after })
      : []) {
      times.set(key, Number(time));
      if (times.size === PAGE_SIZE) return { last: key, times };
    }
    return { times };
  }
}
