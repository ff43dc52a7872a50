/** Formats receipts as text and as CSV. */

import { describeDecision } from "../../../client/status/advice.ts";
import type { OutputStatus } from "../../../client/trace/output-status.ts";
import type { Traced } from "../../../client/trace/trace.ts";
import { formatBytes } from "../../../lib/contract/byte-count.ts";
import type { Receipt } from "../../../lib/contract/receipt.ts";
import { urlOf } from "../../../lib/contract/routing.ts";
import { csvLine } from "../../terminal/csv.ts";

/** When a partner collects files, what matters is whether they had the chance to fetch this one. */
const STATUS_TEXTS: Partial<Record<OutputStatus, string>> = { replaced: "replaced before anyone removed it" };

const COLUMNS: Record<string, (receipt: Receipt, since: Traced) => string | number | undefined> = {
  time: ({ time }) => time,
  result: resultIn,
  route: ({ route }) => route,
  upload: ({ source }) => source.key,
  upload_version: ({ source }) => source.versionId,
  upload_size: ({ source }) => source.size,
  upload_time: ({ source }) => source.time,
  principal: ({ source }) => source.principal,
  ip: ({ source }) => source.ip,
  output: ({ output }) => output && urlOf(output),
  output_version: ({ output }) => output?.versionId,
  output_size: ({ output }) => output?.size,
  output_now: (_receipt, { now }) => now,
  cipher: ({ cipher }) => cipher,
  signer: ({ signer }) => signer,
  recipients: ({ recipients }) => recipients?.join(" "),
  sha256: ({ sha256 }) => sha256,
  cause: ({ cause }) => cause,
  decision: (_receipt, { decision }) => decision && describeDecision(decision),
};

export const CSV_HEADING = Object.keys(COLUMNS).join(",");

function resultIn({ result, rekeyed, mayHaveBeenDelivered }: Receipt): string {
  if (mayHaveBeenDelivered) return "may have been delivered";
  return rekeyed ? "rekeyed" : result;
}

export function csvOf(traced: Traced): string {
  return csvLine(Object.values(COLUMNS).map((cell) => cell(traced.receipt, traced)));
}

export function linesOf({ receipt, now, decision }: Traced): string[] {
  const { time, replaces, route, source, output, cipher, signer, recipients = [], sha256, cause } = receipt;
  const sentence = (...parts: (string | false | undefined)[]): string => parts.filter(Boolean).join(", ");
  const size = (bytes: number | undefined): string | false => bytes !== undefined && formatBytes(bytes);
  const version = (id: string | undefined): string | undefined => id && `version ${id}`;
  const uploader = sentence(source.principal && `by ${source.principal}`, source.ip && `from ${source.ip}`);
  const rows = [
    ["uploaded", sentence(source.time, uploader, size(source.size), version(source.versionId))],
    [
      "output",
      output &&
        sentence(urlOf(output), size(output.size), version(output.versionId), now && (STATUS_TEXTS[now] ?? now)),
    ],
    ["replaces", replaces && `the output of receipt ${replaces}`],
    ["cipher", cipher],
    ["signer", signer],
    ...recipients.map((recipient) => ["recipient", recipient]),
    ["sha256", sha256],
    ["cause", cause],
    ["decision", decision && describeDecision(decision)],
  ];
  const details = rows.filter(([, text]) => text).map(([label = "", text]) => `  ${label.padEnd(10)} ${text}`);
  return [`${time}  ${resultIn(receipt)}  ${source.key}${route ? `  (route ${route})` : ""}`, ...details];
}
