import pMap from "p-map";
import { describeError } from "../../functions/contract/aws-errors.ts";
import { formatBytes } from "../../functions/contract/byte-count.ts";
import { LastingError } from "../../functions/contract/errors.ts";
import type { Receipt } from "../../functions/contract/receipt.ts";
import { urlOf } from "../../functions/contract/routing.ts";
import { ReceiptStore } from "../../functions/receipts/store.ts";
import type { Listed } from "../../functions/transfer/list.ts";
import { type Deployment, findDeployment, type OperatorOptions } from "../deployment/deployment.ts";
import { isMeantBy, readingsOf } from "../deployment/routes.ts";
import { AlreadyReported, UsageError } from "../terminal/errors.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { complain, print, say } from "../terminal/terminal.ts";
import { PARALLEL_OBJECTS } from "./each.ts";

export interface TraceOptions extends OperatorOptions {
  /** In seconds. */
  readonly since?: number;
}

export async function trace(name: string | undefined, options: TraceOptions): Promise<void> {
  if (name === undefined && options.since === undefined) {
    throw new UsageError("give a name, or a period such as --since 7d");
  }
  // A route that has since been removed still has its receipts.
  const deployment = await findDeployment({ ...options, route: name === undefined ? undefined : options.route });
  const { InboxBucket, ReceiptBucket } = deployment.outputs;
  if (!ReceiptBucket) throw new Error('this stack keeps no receipts; set "receipts": true, and deploy');
  const store = new ReceiptStore(deployment.s3, ReceiptBucket, interrupted);
  const from = options.since === undefined ? 0 : Date.now() - 1000 * options.since;

  let isIncomplete = false;
  const read = (entry: Listed): Promise<Receipt[]> =>
    store.read(entry).then(
      (receipt) => [receipt],
      (error) => {
        if (!(error instanceof LastingError)) throw error;
        complain(describeError(error));
        isIncomplete = true;
        return [];
      },
    );
  const receipts = (await pMap(candidates(store, deployment, name, from), read, { concurrency: 2 * PARALLEL_OBJECTS }))
    .flat()
    .filter(({ source, time }) => source.bucket === InboxBucket && Date.parse(time) >= from)
    .filter(({ route = "default" }) => route === (options.route ?? route))
    .filter(
      ({ source, output }) =>
        name === undefined || [source.key, output?.key].includes(name) || isMeantBy(deployment, name, source.key),
    )
    .sort((a, b) => a.time.localeCompare(b.time));

  if (options.json) await print(JSON.stringify({ receipts }));
  else for (const receipt of receipts) await print(...linesOf(receipt));
  if (receipts.length === 0 && !options.json) say(`no receipts${name === undefined ? "" : ` for "${name}"`}`);
  if (
    receipts.length === 0 &&
    name === undefined &&
    options.route &&
    !deployment.routes.some((route) => route.name === options.route)
  ) {
    throw new UsageError(`there is no route "${options.route}"`);
  }
  if (isIncomplete) throw new AlreadyReported();
}

/** A receipt is stored at its time or after it, so older objects need not be read. */
async function* candidates(
  store: ReceiptStore,
  deployment: Deployment,
  name: string | undefined,
  from: number,
): AsyncIterable<Listed> {
  const uploads = name === undefined ? [undefined] : [name, ...readingsOf(deployment, name).map(({ key }) => key)];
  for (const upload of new Set(uploads.map((each) => each?.toLowerCase()))) {
    for await (const entry of store.list(upload)) if (Number(entry.time) + 1000 >= from) yield entry;
  }
}

function linesOf({
  time,
  result,
  route,
  source,
  output,
  cipher,
  signer,
  recipients = [],
  sha256,
  cause,
}: Receipt): string[] {
  const sentence = (...parts: (string | false | undefined)[]): string => parts.filter(Boolean).join(", ");
  const size = (bytes: number | undefined): string | false => bytes !== undefined && formatBytes(bytes);
  const version = (id: string | undefined): string | undefined => id && `version ${id}`;
  const rows = [
    [
      "uploaded",
      sentence(
        source.time,
        source.principal && `by ${source.principal}`,
        source.ip && `from ${source.ip}`,
        size(source.size),
        version(source.versionId),
      ),
    ],
    ["output", output && sentence(urlOf(output), size(output.size), version(output.versionId))],
    ["cipher", cipher],
    ["signer", signer],
    ...recipients.map((recipient) => ["recipient", recipient]),
    ["sha256", sha256],
    ["cause", cause],
  ];
  const details = rows.filter(([, text]) => text).map(([label = "", text]) => `  ${label.padEnd(10)} ${text}`);
  return [`${time}  ${result}  ${source.key}${route ? `  (route ${route})` : ""}`, ...details];
}
