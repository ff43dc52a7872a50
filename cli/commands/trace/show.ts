/** Printing receipts, as text, CSV or JSON. */

import type { Filed, OutputFate, OutputFates } from "../../../client/trace/output-fate.ts";
import { each } from "../../../client/walk/each.ts";
import { Spool } from "../../../client/walk/spool.ts";
import { JsonList } from "../../terminal/json-list.ts";
import { print, say } from "../../terminal/terminal.ts";
import { CSV_HEADING, csvOf, linesOf } from "./receipt-text.ts";

export interface ListingOptions {
  /** In milliseconds since 1970. `until` is the first moment that is left out. */
  readonly since?: number;
  readonly until?: number;
  readonly json?: boolean;
  readonly csv?: boolean;
  readonly bom?: boolean;
}

/** What has become of each output is looked up for one name, and for a CSV. */
export async function show(
  receipts: Iterable<Filed>,
  fates: OutputFates,
  isOneName: boolean,
  { json, csv, bom, since, until }: ListingOptions,
): Promise<void> {
  const forEach = (report: (now: OutputFate | undefined, filed: Filed) => Promise<void>): Promise<number> =>
    each(receipts, {
      nameOf: ({ receipt }) => receipt.source.key,
      work: async (filed) => (isOneName || csv ? fates.of(filed) : undefined),
      report,
    });

  if (json) {
    const list = new JsonList("receipts");
    const outputs = new Spool<OutputFate | null>();
    const listing = forEach((now, { receipt }) => {
      if (isOneName) outputs.add(now ?? null);
      return list.add(receipt);
    });
    await list.during(listing);
    if (isOneName) await list.append("outputs", outputs);
    return list.end();
  }
  const from = since ? `from ${new Date(since).toISOString()} ` : "";
  const to = until ? `until ${new Date(until).toISOString()} ` : "";
  if (from || to) say(`${from}${to}(all times are in UTC)`);
  if (csv) await print((bom ? "\uFEFF" : "") + CSV_HEADING);
  await forEach((now, filed) => (csv ? print(csvOf({ ...filed, now })) : print(...linesOf({ ...filed, now }))));
}
