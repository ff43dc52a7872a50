/** Walks the inbox and the outputs together. For each name it gathers facts, and `verdict.ts` judges them. */
import pMap from "p-map";
import { isConfidential } from "../../lib/cipher/cipher.ts";
import { unlessDenied } from "../../lib/contract/aws-errors.ts";
import { urlOf } from "../../lib/contract/routing.ts";
import { asOutput, type Output } from "../../lib/provenance/provenance.ts";
import { identify, isOutputOf, type Upload } from "../../lib/provenance/upload-id.ts";
import { headOrFetch } from "../../lib/transfer/read.ts";
import type { Meter } from "../caller.ts";
import type { Readers } from "../readers.ts";
import { currentLabelOf } from "../stack/current-keys.ts";
import type { Deployment } from "../stack/deployment.ts";
import { PARALLEL_HEADS } from "../stack/receipts.ts";
import { asUpload, type DeployedRoute, outputAddress } from "../stack/routes.ts";
import { StatusFinder } from "../status/status.ts";
import type { Bookmark } from "../walk/bookmark.ts";
import type { Classified, CurrentLabel } from "../walk/classes.ts";
import { each, memoryToDownload } from "../walk/each.ts";
import { contextOf, inspect, nameOf, type WalkContext, type WalkOptions } from "../walk/inspect.ts";
import { type Entry, walk } from "../walk/walk.ts";
import { checkContents } from "./contents.ts";
import { EarlierDeliveries } from "./earlier-deliveries.ts";
import type { Finding } from "./finding.ts";
import { quickFinding, type VerifyFacts, verdictOn } from "./verdict.ts";

export interface VerifyOptions extends Pick<WalkOptions, "isQuick" | "leftOut" | "shard"> {
  readonly readerOf: Readers;
  readonly meter: Meter;
  readonly bookmark?: Bookmark;
}

interface VerifyRun extends WalkContext<Deployment>, Pick<VerifyOptions, "readerOf" | "meter"> {
  readonly statuses: StatusFinder;
  readonly earlier: EarlierDeliveries;
}

export async function* verify(deployment: Deployment, text: string, options: VerifyOptions): AsyncIterable<Finding> {
  const { isQuick, leftOut, shard, bookmark, readerOf, meter } = options;
  const currentLabel = isQuick ? undefined : await currentLabels(deployment);
  const context = contextOf(deployment, text, {
    isQuick,
    leftOut,
    shard,
    currentLabel,
    after: bookmark?.startAfter,
    willRead: "surely",
  });
  const statuses = new StatusFinder(deployment, context.receipts);
  const run = { ...context, readerOf, meter, statuses, earlier: new EarlierDeliveries(context) };

  const outcomes = each(deployment, walk(context), {
    bookmark,
    nameOf: ({ position }) => position,
    memoryFor: ({ output }) => (isQuick ? 0 : memoryToDownload({ size: 2 * (output?.size ?? 0) })),
    work: async (entry) => (isQuick ? quickFinding(entry) : findingOn(run, entry)),
  });
  for await (const outcome of outcomes) {
    const finding = outcome.isDone ? outcome.value : unreadable(deployment, outcome.item, outcome.error);
    if (finding) yield finding;
  }
}

async function currentLabels(deployment: Deployment): Promise<CurrentLabel> {
  const labelOf = async (route: DeployedRoute) => [route, await currentLabelOf(deployment, route)] as const;
  const labels = new Map(await pMap(deployment.chosen, labelOf, { concurrency: PARALLEL_HEADS }));
  return (route) => labels.get(route);
}

/** Returns undefined for an entry that needs no check of its own, and throws if it could not be checked. */
async function findingOn(run: VerifyRun, entry: Entry): Promise<Finding | undefined> {
  const { buckets, leftOut } = run;
  // An output that was not listed may have been written since.
  const listed = entry.output ?? { ...entry.address, position: entry.position, size: Infinity, etag: "" };
  const object = await inspect(run, listed);
  if (!entry.upload && object?.class === "other route") {
    leftOut.otherRoutes++;
    return undefined;
  }
  if (object?.error) throw object.error;
  const key = entry.upload?.key ?? (object && nameOf(buckets, object));
  if (key === undefined) return undefined;

  const route = entry.upload?.route ?? object?.route ?? (object?.label ? undefined : asUpload(buckets, key)?.route);
  // An object with no metadata may have replaced an output. One from another pipeline has not.
  const isOfAnotherPipeline = !entry.upload && object?.class === "not ours" && object.label !== undefined;
  const facts = isOfAnotherPipeline ? "not ours" : await gatherFacts(run, entry, { key, route, object });
  if (facts === "not ours") leftOut.notOurs++;
  const verdict = facts && facts !== "not ours" ? verdictOn(facts, buckets) : undefined;
  const givesDigestAway = object?.label && isConfidential(object.label) && object.holdsDigest;
  const isRouteNowXor = object?.label && isConfidential(object.label) && route?.cipher === "xor";
  const routeName = route ? route.name : object?.routeName;
  return verdict && { ...verdict, key, route: routeName, class: object?.class, givesDigestAway, isRouteNowXor };
}

/** `key` is the upload's name, and `object` is what has the entry's address. */
async function gatherFacts(
  run: VerifyRun,
  entry: Entry,
  { key, route, object }: { readonly key: string; readonly route?: DeployedRoute; readonly object?: Classified },
): Promise<VerifyFacts | "not ours" | undefined> {
  const { buckets, receipts, readerOf, meter } = run;
  const named = asUpload(buckets, key);
  const inInbox = await fetchUpload(buckets, key, entry);
  // The upload whose output the current routes put at this address.
  const expected = named && urlOf(outputAddress(named)) === urlOf(entry.address) ? inInbox : undefined;
  const output = asOutput(object?.stored);

  if (object?.stored && !output) {
    const receipt = await receipts.lastAt(object.stored);
    return receipt || expected ? { kind: "unmarked", size: object.stored.size, receipt, upload: expected } : "not ours";
  }
  const absence = expected && !isOutputOf(expected, output) ? await gatherAbsence(run, expected, output) : undefined;
  if (absence || !output) return absence;
  if (output.archive) return { kind: "output", contents: { state: "archived" } };

  const upload = inInbox && isOutputOf(inInbox, output) ? inInbox : undefined;
  const readable = upload?.archive ? undefined : upload;
  const receipt = await receipts.of(output);
  const contents = await checkContents({ reader: readerOf(route), meter, route, output, upload: readable, receipt });
  return { kind: "output", contents, upload: named && upload };
}

/** Returns undefined if the upload has an output under an earlier name, which gets an entry of its own. */
async function gatherAbsence(
  { earlier, statuses }: VerifyRun,
  upload: Upload,
  older: Output | undefined,
): Promise<VerifyFacts | undefined> {
  const elsewhere = await earlier.has(upload);
  if (elsewhere === "yes") return undefined;
  const status = await statuses.statusOf(upload, { inInbox: upload, output: older });
  // A search that gave up proves nothing. The receipts can, if they were being kept when the upload came.
  const isProven =
    elsewhere === "no" ||
    (status.receipts === "no" && (await statuses.startOfHistoryAfter(upload.modifiedMs)) === undefined);
  return { kind: "absent", status, hasOlderOutput: older !== undefined, isProven };
}

async function fetchUpload(
  deployment: Deployment,
  key: string,
  { output, upload }: Entry,
): Promise<Upload | undefined> {
  const address = { bucket: deployment.outputs.InboxBucket, key };
  const fetching = headOrFetch(deployment.s3, address, output && upload?.size, deployment.signal);
  // If no route takes that name now, it needs no output, and we may well not be allowed to read it.
  const found = await (asUpload(deployment, key) ? fetching : fetching.catch(unlessDenied));
  return found && identify(found, await deployment.hashKey());
}

function unreadable(deployment: Deployment, { upload, output, position }: Entry, error: unknown): Finding {
  const key = upload?.key ?? (output ? nameOf(deployment, output) : position);
  return { key, route: asUpload(deployment, key)?.route.name, state: "unreadable", cause: deployment.explain(error) };
}
