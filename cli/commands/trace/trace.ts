import { UsageError } from "../../../client/errors.ts";
import { routesIn } from "../../../client/stack/routes.ts";
import type { OutputStatus } from "../../../client/trace/output-status.ts";
import type { StoredRecord } from "../../../client/trace/records.ts";
import { findReceipts, followUp, isOneName, type Traced, type TraceQuery } from "../../../client/trace/trace.ts";
import { Spool } from "../../../client/walk/spool.ts";
import { nameOfRoute } from "../../../lib/contract/routing.ts";
import { deploymentFor, type OperatorOptions } from "../../deployment.ts";
import { AlreadyReported } from "../../terminal/errors.ts";
import { JsonList } from "../../terminal/json-list.ts";
import { withObjectCount } from "../../terminal/progress.ts";
import { complain, print, say } from "../../terminal/terminal.ts";
import { CSV_HEADING, csvOf, linesOf } from "./receipt-text.ts";

export interface TraceOptions extends OperatorOptions, Pick<TraceQuery, "since" | "until"> {
  readonly csv?: boolean;
  readonly bom?: boolean;
}

export async function trace(name: string | undefined, options: TraceOptions): Promise<void> {
  const { since = 0, until = Infinity, route: wanted } = options;
  if (name === undefined && options.since === undefined && options.until === undefined) {
    throw new UsageError("give a name, a prefix that ends in /, or a period such as --since 7d");
  }
  if (options.bom && !options.csv) throw new UsageError("--bom goes with --csv");
  if (until <= since) throw new UsageError("--until must come after --since");
  // A route that has since been removed still has its receipts.
  const whole = await deploymentFor({ ...options, route: undefined });
  const isDeployed = whole.routes.some((route) => nameOfRoute(route) === wanted);
  const deployment = isDeployed ? { ...whole, ...routesIn(whole.outputs, wanted) } : whole;

  let hasFailed = false;
  function report(problem: string | undefined): void {
    if (problem) complain(problem);
    hasFailed ||= problem !== undefined;
  }
  const { receipts, notes, records } = await withObjectCount("reading", ({ count }) =>
    findReceipts(deployment, { name, since, until, route: wanted }, (problem) => {
      report(problem);
      count();
    }),
  );
  async function* traced(): AsyncIterable<Traced> {
    for await (const one of followUp(deployment, receipts, { isBrief: !isOneName(name) && !options.csv })) {
      report(one.problem);
      yield one;
    }
  }
  await (options.json ? printJson(traced(), isOneName(name) ? records() : undefined) : printText(traced(), options));

  for (const note of notes) say(note);
  if (receipts.length === 0 && !options.json && !hasFailed)
    say(name === undefined ? "no receipts" : `no receipts for "${name}"`);
  if (receipts.length === 0 && wanted !== undefined && !isDeployed)
    throw new UsageError(`there is no route "${wanted}"`);
  if (hasFailed) throw new AlreadyReported();
}

/** `records` is present for a whole name, which also gets `outputs`. */
async function printJson(traced: AsyncIterable<Traced>, records?: AsyncIterable<StoredRecord>): Promise<void> {
  const list = new JsonList("receipts");
  const outputs = new Spool<OutputStatus | null>();
  const decisions = new Spool<object>();
  async function addAll(): Promise<void> {
    for await (const { receipt, now, decision } of traced) {
      if (records) outputs.add(now ?? null);
      if (decision) decisions.add({ key: receipt.source.key, uploaded: receipt.source.time, ...decision });
      await list.add(receipt);
    }
  }
  await list.during(addAll());
  if (records) await list.append("outputs", outputs);
  if (decisions.length > 0) await list.append("decisions", decisions);
  if (records) await list.during(list.append("records", records));
  await list.end();
}

async function printText(traced: AsyncIterable<Traced>, { csv, bom, since, until }: TraceOptions): Promise<void> {
  const from = since ? `from ${new Date(since).toISOString()} ` : "";
  const to = until ? `until ${new Date(until).toISOString()} ` : "";
  if (from || to) say(`${from}${to}(all times are in UTC)`);
  if (csv) await print((bom ? "\uFEFF" : "") + CSV_HEADING);
  for await (const one of traced) await (csv ? print(csvOf(one)) : print(...linesOf(one)));
}
