/** Re-encrypts existing outputs to new keys. */

import type { Keyring } from "../../lib/cipher/decryption.ts";
import type { Meter } from "../caller.ts";
import type { Encryption } from "../encryption.ts";
import { readersFor } from "../readers.ts";
import type { OutputBuckets } from "../stack/deployment.ts";
import type { DeployedRoute } from "../stack/routes.ts";
import type { Bookmark } from "../walk/bookmark.ts";
import type { CurrentLabel } from "../walk/classes.ts";
import { each, memoryToDownload } from "../walk/each.ts";
import { contextOf, inspect, type ListedOutput, type WalkContext, type WalkOptions } from "../walk/inspect.ts";
import { walkOutputs } from "../walk/walk.ts";
import { loadNewKeys } from "./new-keys.ts";
import { type PlanCheck, planCheckFor, type RekeyStep, type RekeyTerms, stepFor } from "./plan.ts";
import { MEMORY_TO_REWRAP } from "./rewrap.ts";
import { type StepResult, takeStep } from "./take-step.ts";

export interface RekeyOptions extends Pick<WalkOptions, "leftOut" | "shard"> {
  /** The keys that decrypt the outputs. */
  readonly keyring: Keyring;
  /** By default, each output gets its route's keys. */
  readonly newKeys?: Encryption;
  readonly isDryRun?: boolean;
  readonly isHeaderOnly?: boolean;
  readonly meter: Meter;
  readonly bookmark?: Bookmark;
}

type Result =
  | StepResult
  /** `planned` only shows progress. `skipped` is plain, or not ours. */
  | { readonly result: "planned" | "skipped" }
  | { readonly result: "left" | "failed"; readonly why: string };

export type Rekeyed = Result & { readonly key: string; readonly route?: DeployedRoute };

export async function* rekey(buckets: OutputBuckets, text: string, options: RekeyOptions): AsyncIterable<Rekeyed> {
  const { keyring, newKeys, isDryRun, isHeaderOnly, meter, bookmark, leftOut, shard } = options;
  const terms: RekeyTerms = {
    keysOf: await loadNewKeys(buckets, newKeys),
    isHeaderOnly,
    routes: buckets,
    areGiven: newKeys !== undefined,
    hasStack: buckets.outputs !== undefined,
  };
  const currentLabel: CurrentLabel = (route, object) => {
    const keys = terms.keysOf(route, object);
    return keys instanceof Error ? undefined : keys?.label;
  };
  const after = bookmark?.startAfter;
  const check = planCheckFor(terms);
  // The plan covers every shard. One share could hold a single route's outputs, though the whole holds two routes'.
  if (check) yield* plan(contextOf(buckets, text, { currentLabel, after }), terms, check);

  const context = contextOf(buckets, text, { currentLabel, after, leftOut, shard, willRead: "surely" });
  const run = {
    buckets,
    receipts: context.receipts,
    keyring,
    readerOf: readersFor(buckets, keyring),
    meter,
    isHeaderOnly,
    isDryRun,
  };

  async function work(listed: ListedOutput): Promise<Rekeyed | undefined> {
    const step = await stepOf(context, terms, listed);
    if (!step) return undefined;
    const { key } = listed;
    if ("why" in step) return { key, result: step.action === "leave" ? "left" : "failed", why: step.why };
    if (step.action === "skip") {
      if (step.object.class === "not ours") context.leftOut.notOurs++;
      if (step.object.class !== "other route") return { key, result: "skipped" };
      context.leftOut.otherRoutes++;
      return undefined;
    }
    // An object may have been written, or become readable, since the plan was checked.
    check?.(step);
    return { ...(await takeStep(run, step)), key, route: step.route };
  }

  const outcomes = each(buckets, walkOutputs(context), {
    bookmark,
    nameOf: ({ key }) => key,
    memoryFor: (listed) => Math.min(3 * memoryToDownload(listed), isHeaderOnly ? MEMORY_TO_REWRAP : Infinity),
    work,
  });
  for await (const outcome of outcomes) {
    if (!outcome.isDone) yield { key: outcome.item.key, result: "failed", why: buckets.explain(outcome.error) };
    else if (outcome.value) yield outcome.value;
  }
}

/** Walks once without writing, so that a dangerous plan is refused before anything has changed. */
async function* plan(context: WalkContext, terms: RekeyTerms, check: PlanCheck): AsyncIterable<Rekeyed> {
  const work = (listed: ListedOutput): Promise<RekeyStep | undefined> => stepOf(context, terms, listed);
  // The second walk meets any failure again, and reports it.
  for await (const outcome of each(context.buckets, walkOutputs(context), { work })) {
    if (outcome.isDone && outcome.value) check(outcome.value);
    yield { key: outcome.item.key, result: "planned" };
  }
}

/** Throws if the object could not be checked. */
async function stepOf(context: WalkContext, terms: RekeyTerms, listed: ListedOutput): Promise<RekeyStep | undefined> {
  const object = await inspect(context, listed);
  if (object?.class === "unknown") throw object.error;
  return object && stepFor(object, terms);
}
