import { scopeOf } from "../../../client/names/parse-name.ts";
import { type Deployment, findDeployment, type OperatorOptions } from "../../../client/stack/deployment.ts";
import { ReceiptFinder, receiptsOf } from "../../../client/stack/receipts.ts";
import { asUpload, formsOfName, isMeantBy, outputAddress, readingsOf, routesIn } from "../../../client/stack/routes.ts";
import { type Filed, OutputFates } from "../../../client/trace/output-fate.ts";
import { each } from "../../../client/walk/each.ts";
import { sortBy } from "../../../client/walk/merge.ts";
import { Spool } from "../../../client/walk/spool.ts";
import { describeError, unlessLasting } from "../../../lib/contract/aws-errors.ts";
import type { Receipt } from "../../../lib/contract/receipt.ts";
import { nameOfRoute } from "../../../lib/contract/routing.ts";
import { unlessDamaged, uploadNameOf } from "../../../lib/provenance/provenance.ts";
import { isFromBefore } from "../../../lib/receipts/history.ts";
import { isUnsettled } from "../../../lib/receipts/intents.ts";
import type { ListedReceipt, ReceiptStore } from "../../../lib/receipts/store.ts";
import { head } from "../../../lib/transfer/head.ts";
import { AlreadyReported, UsageError } from "../../terminal/errors.ts";
import { interrupted } from "../../terminal/interrupt.ts";
import { suggest } from "../../terminal/invocation.ts";
import { complain, countOf, say, warn } from "../../terminal/terminal.ts";
import { type ListingOptions, show } from "./show.ts";

export type TraceOptions = OperatorOptions & ListingOptions;

export async function trace(name: string | undefined, options: TraceOptions): Promise<void> {
  const { since = 0, until = Infinity, route: wanted } = options;
  if (name === undefined && options.since === undefined && options.until === undefined) {
    throw new UsageError("give a name, a prefix that ends in /, or a period such as --since 7d");
  }
  if (options.bom && !options.csv) throw new UsageError("--bom goes with --csv");
  if (until <= since) throw new UsageError("--until must come after --since");
  // A route that has since been removed still has its receipts.
  const whole = await findDeployment({ ...options, route: undefined });
  const isDeployed = whole.routes.some((route) => nameOfRoute(route) === wanted);
  const deployment = isDeployed ? { ...whole, ...routesIn(whole.outputs, wanted) } : whole;
  const store = receiptsOf(deployment);
  if (!store) throw new Error('this stack keeps no receipts; set "receipts": true, and deploy');

  const isOneName = name !== undefined && !name.endsWith("/");
  const forms = formsOfName(deployment, name ?? "");
  const listed = isOneName ? listOfNames(store, deployment, forms, since) : store.listBetween(since, until);
  const isInPeriod = ({ time }: Receipt): boolean => since <= Date.parse(time) && Date.parse(time) < until;
  const tests = forms.map((form) => testOf(deployment, form));
  const isAsked = (receipt: Receipt): boolean => isInPeriod(receipt) && tests.some((test) => test(receipt));
  const { asked, isIncomplete } = await readAll(store, listed, isAsked);
  const { chosen, notes } = await choose(oldestFirst(asked), deployment.outputs.InboxBucket, wanted);
  const fates = new OutputFates(deployment, store);
  await show(chosen, fates, isOneName, options);
  if (isOneName) for (const form of forms) await sayIfBegun(deployment, store, form);

  for (const note of notes) say(note);
  if (chosen.length === 0 && !options.json && !isIncomplete)
    say(name === undefined ? "no receipts" : `no receipts for "${name}"`);
  if (chosen.length === 0 && wanted !== undefined && !isDeployed) throw new UsageError(`there is no route "${wanted}"`);
  if (isIncomplete || fates.hasFailed) throw new AlreadyReported();
}

/** Keeps the receipts of this inbox and the wanted route. The notes say what was left out. */
async function choose(
  receipts: AsyncIterable<Filed>,
  inbox: string,
  wanted: string | undefined,
): Promise<{ chosen: Spool<Filed>; notes: string[] }> {
  const chosen = new Spool<Filed>();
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

/** Tells which receipts a name, or a prefix that ends in a slash, asks for. */
function testOf(deployment: Deployment, asked: string): (receipt: Receipt) => boolean {
  if (asked !== "" && !asked.endsWith("/")) {
    return ({ source, output }) =>
      source.key === asked || output?.key === asked || isMeantBy(deployment, asked, source.key);
  }
  const scope = scopeOf(asked, deployment);
  return ({ source, output }) => {
    const upload = asUpload(deployment, source.key);
    return scope.includes(source.key, (output ?? (upload ? outputAddress(upload) : source)).key);
  };
}

async function readAll(
  store: ReceiptStore,
  entries: AsyncIterable<ListedReceipt>,
  isAsked: (receipt: Receipt) => boolean,
): Promise<{ asked: Spool<Filed>; isIncomplete: boolean }> {
  const asked = new Spool<Filed>();
  const failed = await each(entries, {
    verb: "reading",
    nameOf: ({ key }) => key,
    work: (entry) => store.read(entry),
    report(receipt, { id }) {
      if (receipt && isAsked(receipt)) asked.add({ receipt, id });
    },
    // The cause names the receipt.
    reportFailure: (error) => complain(describeError(error)),
  });
  return { asked, isIncomplete: failed > 0 };
}

/** Each comes once, though it may have been listed or stored twice. */
async function* oldestFirst(receipts: Iterable<Filed>): AsyncIterable<Filed> {
  const nameOf = ({ receipt, id }: Filed): string => `${receipt.source.key}/${id}`;
  // Only a doubt's two copies can have different times, and so be sorted apart.
  const doubts = new Set<string>();
  let last: string | undefined;
  for await (const filed of sortBy(receipts, (one) => `${one.receipt.time} ${nameOf(one)}`)) {
    const name = nameOf(filed);
    if (name !== last && !doubts.has(name)) yield filed;
    if (filed.receipt.mayHaveBeenDelivered) doubts.add(name);
    last = name;
  }
}

async function* listOfNames(
  store: ReceiptStore,
  deployment: Deployment,
  asked: readonly string[],
  since: number,
): AsyncIterable<ListedReceipt> {
  const names = asked.flatMap((name) => [name, ...readingsOf(deployment, name).map(({ key }) => key)]);
  // An output that earlier settings named knows its upload's name.
  for (const bucket of new Set(deployment.chosen.map((route) => route.outputBucket))) {
    for (const key of asked) {
      const output = unlessDamaged(await head(deployment.s3, { bucket, key }, interrupted).catch(unlessLasting));
      names.push((output && uploadNameOf(output)) ?? key);
    }
  }
  for (const upload of new Set(names.map((one) => one.toLowerCase()))) {
    for await (const entry of store.list(upload)) if (!isFromBefore(entry, since)) yield entry;
  }
}

/** "No receipts" must not be taken for "not delivered" while an intent is unsettled. */
async function sayIfBegun(deployment: Deployment, store: ReceiptStore, name: string): Promise<void> {
  const finder = new ReceiptFinder(deployment);
  for (const { key } of readingsOf(deployment, name)) {
    const intent = await finder.intentOf({ bucket: deployment.outputs.InboxBucket, key });
    if (!intent || !(await isUnsettled(store, intent))) continue;
    const what = intent.state === "delivered" ? "went out" : "may have been delivered";
    const time = new Date(intent.output.modifiedMs).toISOString();
    warn(`${key} ${what} at ${time}, and that has no receipt yet; see ${suggest("status")}`);
  }
}
