import { findOutputs, type OperatorOptions } from "../../client/stack/deployment.ts";
import { type Classified, writersOf } from "../../client/walk/classes.ts";
import { each } from "../../client/walk/each.ts";
import { lookIfShown, nameOf, type Question, questionOf } from "../../client/walk/look.ts";
import type { ListedOutput } from "../../client/walk/output-listing.ts";
import { walkOutputs } from "../../client/walk/walk.ts";
import { formatBytes } from "../../lib/contract/byte-count.ts";
import { AlreadyReported, explain } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { JsonList } from "../terminal/json-list.ts";
import { complain, print, say } from "../terminal/terminal.ts";

/** An object, as far as it is known. A listing alone gives it no class. */
type Shown = Omit<Classified, "class"> & Partial<Pick<Classified, "class">>;

interface Row {
  readonly route?: string;
  readonly key: string;
  readonly outputKey: string;
  readonly size: number;
  readonly time?: string;
  readonly note?: string;
}

const NOT_CHECKED =
  "From listings alone: it was not checked who wrote these, nor looked for outputs under earlier names.";

export async function ls(asked: string, options: OperatorOptions & { readonly quick?: boolean }): Promise<void> {
  const { quick: isQuick, json } = options;
  onInterruptSay("the list is not whole");
  const [buckets, text] = await findOutputs(asked, options);
  const question = questionOf(buckets, text);
  const routeWidth = Math.max(...buckets.chosen.map(({ name = "" }) => name.length));
  const objects = new JsonList("objects");
  let shown = 0;

  async function show(object: Shown | undefined): Promise<void> {
    if (!object) return;
    shown++;
    const row = rowOf(question, object);
    await (json ? objects.add(row) : print(lineOf(row, routeWidth)));
  }
  const listing = each(walkOutputs({ ...question, isQuick }), {
    verb: "listing",
    nameOf: ({ key }) => key,
    async work(listed): Promise<Shown | undefined> {
      const object = isQuick ? byName(question, listed) : await lookIfShown(question, listed);
      if (object?.error) throw object.error;
      return object;
    },
    report: show,
    reportFailure(error, listed) {
      complain(`${listed.key}: ${explain(error)}`);
      return show({ ...byName(question, listed), class: "unknown" });
    },
  });
  const failed = await objects.during(listing);

  const leftOut = question.leftOut.report();
  if (json) await objects.end(leftOut);
  if (shown === 0 && (asked !== "" || !json))
    say(asked ? `no outputs under "${asked}": nothing matches` : "no outputs");
  if (isQuick) say(NOT_CHECKED);
  if (failed > 0) throw new AlreadyReported();
}

function byName({ buckets }: Question, listed: ListedOutput): Shown {
  return { ...listed, route: writersOf(listed, buckets).find((route) => buckets.chosen.includes(route)) };
}

function rowOf({ buckets }: Question, object: Shown): Row {
  return {
    route: object.route ? object.route.name : object.routeName,
    key: nameOf(buckets, object),
    outputKey: object.key,
    size: object.size,
    time: object.time?.toISOString(),
    note: noteOn(object),
  };
}

function noteOn(object: Shown): string | undefined {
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
