/** Finds the receipts of a name, a prefix or a period. */

import { describeError, unlessPermanent } from "../../lib/contract/aws-errors.ts";
import type { Receipt } from "../../lib/contract/receipt.ts";
import { nameOfRoute } from "../../lib/contract/routing.ts";
import { countOf } from "../../lib/contract/text.ts";
import { unlessDamaged, uploadNameOf } from "../../lib/provenance/provenance.ts";
import { uploadIn } from "../../lib/provenance/upload-id.ts";
import type { Decision } from "../../lib/receipts/decisions.ts";
import { isFromBefore } from "../../lib/receipts/history.ts";
import { isUnsettled } from "../../lib/receipts/intents.ts";
import type { ListedReceipt, ReceiptStore } from "../../lib/receipts/store.ts";
import { head } from "../../lib/transfer/head.ts";
import { parseName, type TypedName } from "../names/parse-name.ts";
import type { Deployment } from "../stack/deployment.ts";
import { receiptsOf } from "../stack/receipts.ts";
import { asUpload, outputAddress } from "../stack/routes.ts";
import { StatusFinder } from "../status/status.ts";
import { each } from "../walk/each.ts";
import { sortBy } from "../walk/merge.ts";
import { Spool } from "../walk/spool.ts";
import { type OutputStatus, OutputStatuses, type StoredReceipt } from "./output-status.ts";
import { recordsOf, type StoredRecord } from "./records.ts";

export interface TraceQuery {
  /** `name` is a whole name, or a prefix that ends in a slash. */
  readonly name?: string;
  /** In milliseconds since 1970. `until` is the first moment that is left out. */
  readonly since?: number;
  readonly until?: number;
  /** A route's name. It need not be deployed any more. */
  readonly route?: string;
}

export interface Trace {
  /** The receipts, oldest first. */
  readonly receipts: Spool<StoredReceipt>;
  /** What was left out, or has no receipt. */
  readonly notes: string[];
  /** For a whole name: where its receipts and other records are stored. */
  records(): AsyncIterable<StoredRecord>;
}

export interface Traced extends StoredReceipt {
  /** What has become of its output, if that was looked up. */
  readonly now?: OutputStatus;
  /** What a person has decided about its upload. */
  readonly decision?: Decision;
  /** Why `now` and `decision` could not be looked up. */
  readonly problem?: string;
}

export function isOneName(text: string | undefined): text is string {
  return text !== undefined && !text.endsWith("/");
}

/** `onRead` is called for each receipt that is read, with the cause if that fails. */
export async function findReceipts(
  deployment: Deployment,
  query: TraceQuery,
  onRead: (problem?: string) => void,
): Promise<Trace> {
  const { since = 0, until = Infinity } = query;
  const store = storeOf(deployment);
  const name = parseName(query.name ?? "", deployment);
  const isWhole = isOneName(query.name);
  const isAsked = ({ time, source, output }: Receipt): boolean => {
    if (Date.parse(time) < since || Date.parse(time) >= until) return false;
    if (isWhole) return name.is(source.key, output?.key) || name.forms.includes(source.key);
    const upload = asUpload(deployment, source.key);
    return name.begins(source.key, (output ?? (upload ? outputAddress(upload) : source)).key);
  };

  const asked = new Spool<StoredReceipt>();
  const listed = isWhole ? listOfName(store, deployment, name, since) : store.listBetween(since, until);
  for await (const outcome of each(deployment, listed, { work: (entry) => store.read(entry) })) {
    if (outcome.isDone && outcome.value && isAsked(outcome.value))
      asked.add({ receipt: outcome.value, id: outcome.item.id, key: outcome.item.key });
    // The cause names the receipt.
    onRead(outcome.isDone ? undefined : describeError(outcome.error));
  }
  const { chosen, notes } = await choose(oldestFirst(asked), deployment.outputs.InboxBucket, query.route);
  const finder = new StatusFinder(deployment);
  if (isWhole) await warnIfBegun(finder, store, name);
  const historyStartMs = await finder.startOfHistoryAfter(Math.max(since, deployment.updated?.createdMs ?? 0));
  if (historyStartMs !== undefined) {
    notes.push(
      `the receipts began no later than ${new Date(historyStartMs).toISOString()}, so they may not show an earlier delivery`,
    );
  }
  function* ofThisInbox(): Iterable<StoredReceipt> {
    for (const filed of asked) if (filed.receipt.source.bucket === deployment.outputs.InboxBucket) yield filed;
  }
  return { receipts: chosen, notes, records: () => recordsOf(deployment, store, name, ofThisInbox()) };
}

/** Adds what has happened since to each receipt. With `isBrief`, only a failure costs a request. */
export async function* followUp(
  deployment: Deployment,
  receipts: Iterable<StoredReceipt>,
  { isBrief }: { readonly isBrief: boolean },
): AsyncIterable<Traced> {
  const finder = new StatusFinder(deployment);
  const statuses = new OutputStatuses(deployment, storeOf(deployment));
  async function work(filed: StoredReceipt): Promise<Traced> {
    const { receipt } = filed;
    const mayBeDecided =
      receipt.source.time &&
      (!receipt.output || (!isBrief && asUpload(deployment, receipt.source.key)?.route.deliverOnce));
    const isInDoubt = receipt.mayHaveBeenDelivered;
    const decision = mayBeDecided ? await finder.decisionOn(uploadIn(receipt), { isInDoubt }) : undefined;
    return { ...filed, decision, now: isBrief ? undefined : await statuses.of(filed) };
  }
  for await (const outcome of each(deployment, receipts, { work })) {
    if (outcome.isDone) {
      yield outcome.value;
    } else {
      const { output, source } = outcome.item.receipt;
      yield {
        ...outcome.item,
        now: output && "not known",
        problem: `${(output ?? source).key}: ${describeError(outcome.error)}`,
      };
    }
  }
}

function storeOf(deployment: Deployment): ReceiptStore {
  const store = receiptsOf(deployment);
  if (!store) throw new Error('this stack keeps no receipts; set "receipts": true, and deploy');
  return store;
}

/** Keeps the receipts of this inbox and the wanted route. The notes say what was left out. */
async function choose(
  receipts: AsyncIterable<StoredReceipt>,
  inbox: string,
  wanted: string | undefined,
): Promise<{ chosen: Spool<StoredReceipt>; notes: string[] }> {
  const chosen = new Spool<StoredReceipt>();
  const otherRoutes = new Set<string>();
  let ofOtherRoutes = 0;
  let ofOtherInboxes = 0;
  for await (const filed of receipts) {
    const route = nameOfRoute({ name: filed.receipt.route });
    if (filed.receipt.source.bucket !== inbox) {
      ofOtherInboxes++;
    } else if (wanted === undefined || route === wanted) {
      chosen.add(filed);
    } else {
      ofOtherRoutes++;
      otherRoutes.add(route);
    }
  }
  const notes: string[] = [];
  const routes = [...otherRoutes].sort().join(", ");
  if (ofOtherRoutes > 0) notes.push(`left out ${countOf(ofOtherRoutes, "receipt")} of other routes: ${routes}`);
  if (ofOtherInboxes > 0) notes.push(`left out ${countOf(ofOtherInboxes, "receipt")} of uploads to another inbox`);
  return { chosen, notes };
}

/** Sorts receipts by time. Each comes once, though it may have been listed or stored twice. */
async function* oldestFirst(receipts: Iterable<StoredReceipt>): AsyncIterable<StoredReceipt> {
  const nameOf = ({ receipt, id }: StoredReceipt): string => `${receipt.source.key}/${id}`;
  // Only the two copies of a "may have been delivered" receipt can have different times, and so be sorted apart.
  const doubts = new Set<string>();
  let last: string | undefined;
  for await (const filed of sortBy(receipts, (one) => `${one.receipt.time} ${nameOf(one)}`)) {
    const name = nameOf(filed);
    if (name !== last && !doubts.has(name)) yield filed;
    if (filed.receipt.mayHaveBeenDelivered) doubts.add(name);
    last = name;
  }
}

async function* listOfName(
  store: ReceiptStore,
  deployment: Deployment,
  name: TypedName,
  since: number,
): AsyncIterable<ListedReceipt> {
  const { s3, signal, chosen } = deployment;
  const names = [...name.forms, ...name.uploads.map(({ key }) => key)];
  // An output that was named by earlier settings records its upload's name.
  for (const bucket of new Set(chosen.map((route) => route.outputBucket))) {
    for (const key of name.forms) {
      const output = unlessDamaged(await head(s3, { bucket, key }, signal).catch(unlessPermanent));
      names.push((output && uploadNameOf(output)) ?? key);
    }
  }
  for (const upload of new Set(names.map((one) => one.toLowerCase()))) {
    for await (const entry of store.list(upload)) if (!isFromBefore(entry, since)) yield entry;
  }
}

/** "No receipts" must not be taken for "not delivered" while an intent is unsettled. */
async function warnIfBegun(finder: StatusFinder, store: ReceiptStore, name: TypedName): Promise<void> {
  const { outputs, warn, suggest } = finder.deployment;
  for (const { key } of name.uploads) {
    const intent = await finder.receipts.intentOf({ bucket: outputs.InboxBucket, key });
    if (!intent || !(await isUnsettled(store, intent))) continue;
    const { state } = await finder.statusOf(intent.source);
    const what = state === "delivered" ? "was delivered" : "may have been delivered";
    const time = new Date(intent.output.modifiedMs).toISOString();
    warn(`${key} ${what} at ${time}, and that has no receipt yet; see ${suggest("status")}`);
  }
}
