import { type ListEntry, listOutputs } from "../../client/list.ts";
import { LeftOut } from "../../client/walk/left-out.ts";
import { formatBytes } from "../../lib/contract/byte-count.ts";
import { findOutputs, type OperatorOptions } from "../deployment.ts";
import { AlreadyReported, explain } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { JsonList } from "../terminal/json-list.ts";
import { withObjectCount } from "../terminal/progress.ts";
import { complain, print, say } from "../terminal/terminal.ts";
import { reportLeftOut } from "../terminal/walk-notes.ts";

interface Row {
  readonly route?: string;
  readonly key: string;
  readonly outputKey: string;
  readonly size: number;
  readonly time?: string;
  readonly cipher?: string;
  readonly keyId?: string;
  readonly note?: string;
}

const NOT_CHECKED =
  "From listings alone: these may not all be this pipeline's outputs, and outputs under earlier names are missing.";

export async function ls(asked: string, options: OperatorOptions & { readonly quick?: boolean }): Promise<void> {
  const { quick: isQuick, json } = options;
  onInterruptSay("the list is incomplete");
  const [buckets, text] = await findOutputs(asked, options);
  const routeWidth = Math.max(...buckets.chosen.map(({ name = "" }) => name.length));
  const objects = new JsonList("objects");
  const leftOut = new LeftOut();
  let [shown, failed] = [0, 0];

  const listing = withObjectCount("listing", async ({ count }) => {
    for await (const entry of listOutputs(buckets, text, { isQuick, leftOut })) {
      shown++;
      if (entry.error) {
        failed++;
        complain(`${entry.key}: ${explain(entry.error)}`);
      }
      await (json ? objects.add(rowOf(entry)) : print(lineOf(rowOf(entry), routeWidth)));
      count();
    }
  });
  await objects.during(listing);

  const totals = reportLeftOut(leftOut);
  if (json) await objects.end(totals);
  if (shown === 0 && (asked !== "" || !json))
    say(asked ? `no outputs under "${asked}": nothing matches` : "no outputs");
  if (isQuick) say(NOT_CHECKED);
  if (failed > 0) throw new AlreadyReported();
}

function rowOf(object: ListEntry): Row {
  return {
    route: object.route ? object.route.name : object.routeName,
    key: object.name,
    outputKey: object.key,
    size: object.size,
    time: object.time?.toISOString(),
    cipher: object.label?.cipher,
    keyId: object.label?.keyId,
    note: noteOn(object),
  };
}

function noteOn(object: ListEntry): string | undefined {
  if (object.class === "unknown") return "could not be looked at";
  if (object.class === "not ours") return "not ours";
  return object.route ? undefined : "claimed by no route";
}

function lineOf({ route = "", outputKey, size, note, time = "" }: Row, routeWidth: number): string {
  const columns = [
    time.replace(/\.\d+/, ""),
    formatBytes(size).padStart(10),
    routeWidth > 0 ? route.padEnd(routeWidth) : undefined,
    outputKey,
    note && `(${note})`,
  ];
  return columns.filter((column) => column !== undefined).join("  ");
}
