import { readersFor } from "../../client/readers.ts";
import { carryOut } from "../../client/rekey/carry-out.ts";
import { keysInFlags, loadNewKeys } from "../../client/rekey/new-keys.ts";
import { type PlanCheck, planCheckFor, type RekeyStep, type RekeyTerms, stepFor } from "../../client/rekey/plan.ts";
import { MEMORY_TO_REWRAP } from "../../client/rekey/rewrap.ts";
import { findOutputs, type OperatorOptions, uploadClientFor } from "../../client/stack/deployment.ts";
import { NOT_KEPT } from "../../client/upload/kept-headers.ts";
import { Bookmark } from "../../client/walk/bookmark.ts";
import type { Today } from "../../client/walk/classes.ts";
import { each, memoryToDownload } from "../../client/walk/each.ts";
import { sayNothingMatches } from "../../client/walk/left-out.ts";
import { type Looking, look, type Question, questionOf } from "../../client/walk/look.ts";
import type { ListedOutput } from "../../client/walk/output-listing.ts";
import { walkOutputs } from "../../client/walk/walk.ts";
import { type KeyOptions, loadKeyring } from "../files/keys.ts";
import { phrasesOf, withoutZeros } from "../terminal/counts.ts";
import { AlreadyReported } from "../terminal/errors.ts";
import { onInterruptSay } from "../terminal/interrupt.ts";
import { complain, countOf, print, say, warn } from "../terminal/terminal.ts";

export interface RekeyOptions extends OperatorOptions, KeyOptions {
  readonly dryRun?: boolean;
  readonly headerOnly?: boolean;
  readonly startAfter?: string;
}

export async function rekey(asked: string, options: RekeyOptions): Promise<void> {
  const { dryRun: isDryRun, headerOnly: isHeaderOnly, startAfter: after } = options;
  onInterruptSay("each output is whole, under its old keys or its new ones");
  const keyring = await loadKeyring(options);
  const [buckets, text] = await findOutputs(asked, options);
  const given = await keysInFlags(buckets, options);
  const terms: RekeyTerms = {
    keysOf: await loadNewKeys(buckets, given),
    isHeaderOnly,
    routes: buckets,
    areGiven: given !== undefined,
    hasStack: buckets.outputs !== undefined,
  };
  const check = planCheckFor(terms);
  if (check) await plan(questionOf(buckets, text), terms, check, after);

  const question = questionOf(buckets, text);
  const uploadS3 = await uploadClientFor(buckets.connection, options);
  const run = { ...question, keyring, readerOf: readersFor(buckets, keyring), uploadS3, isHeaderOnly, isDryRun };
  const totals: Totals = { rekeyed: 0, current: 0, oldVersionsKept: 0, unsure: 0, skipped: 0, left: 0, failed: 0 };

  function passOver(step: Exclude<RekeyStep, { keys: unknown }>): void {
    const { key, class: kind } = step.object;
    if (step.action !== "skip") {
      complain(`${key}: ${step.why}`);
      totals[step.action === "leave" ? "left" : "failed"]++;
    } else if (kind === "other route") {
      question.leftOut.otherRoutes++;
    } else {
      totals.skipped++;
      if (kind === "not ours") question.leftOut.notOurs++;
    }
  }
  const failed = await each(walkOutputs({ ...question, after }), {
    verb: isDryRun ? "planning" : "rekeying",
    bookmark: new Bookmark(after),
    nameOf: ({ key }) => key,
    memoryFor: (listed) => Math.min(3 * memoryToDownload(listed), isHeaderOnly ? MEMORY_TO_REWRAP : Infinity),
    async work(listed, meter) {
      const step = await stepOf(question, terms, listed, "surely");
      if (!step) return;
      if (!("keys" in step)) return passOver(step);
      // An object may have come, or become readable, since the plan.
      check?.(step);
      for (const count of await carryOut({ ...run, meter }, step)) totals[count]++;
    },
  });
  totals.failed += failed;

  if (Object.values(totals).every((count) => count === 0)) sayNothingMatches(text);
  await report(totals, question.leftOut.report(), options);
}

/** Walks once without writing, so that a dangerous plan is refused before anything has changed. */
async function plan(question: Question, terms: RekeyTerms, check: PlanCheck, after: string | undefined): Promise<void> {
  await each(walkOutputs({ ...question, after }), {
    verb: "planning",
    nameOf: ({ key }) => key,
    work: (listed) => stepOf(question, terms, listed),
    report: (step) => step && check(step),
    // The second walk meets it again, and says so.
    reportFailure() {},
  });
}

/** Throws if the object could not be looked at. */
async function stepOf(
  question: Question,
  terms: RekeyTerms,
  listed: ListedOutput,
  willRead?: Looking["willRead"],
): Promise<RekeyStep | undefined> {
  const today: Today = (route, object) => {
    const keys = terms.keysOf(route, object);
    return keys instanceof Error ? undefined : keys?.label;
  };
  const object = await look(question, listed, { today, willRead });
  if (object?.class === "unknown") throw object.error;
  return object && stepFor(object, terms);
}

type Totals = Record<"rekeyed" | "current" | "oldVersionsKept" | "unsure" | "skipped" | "left" | "failed", number>;

async function report(totals: Totals, leftOut: object, options: RekeyOptions): Promise<void> {
  const { dryRun = false, headerOnly, json } = options;
  const { rekeyed, current, oldVersionsKept, unsure, skipped, left, failed } = totals;
  if (json) {
    const always = { rekeyed, current, oldVersionsKept, skipped, failed, dryRun };
    await print(JSON.stringify({ ...always, ...withoutZeros({ left, unsure }), ...leftOut }));
  } else {
    const done = `${countOf(rekeyed, "output")} ${dryRun ? "to rekey" : "rekeyed"}`;
    const rest = phrasesOf({
      "plain or not ours": skipped,
      "under today's keys with an unknown signer or subkey": unsure,
      left,
      failed,
    });
    await print([done, `${current} already current`, ...rest].join(", "));
  }
  if (rekeyed > 0) say(NOT_KEPT);
  if (headerOnly && rekeyed > 0) {
    say("The bodies were not read or checked, and keep their file keys. After a leak, rekey without --header-only.");
  }
  if (oldVersionsKept > 0) {
    warn(
      `the bucket is versioned, so it still holds the old ciphertext of ${countOf(oldVersionsKept, "output")}; delete those old versions, or let them expire`,
    );
  }
  if (failed + left > 0) throw new AlreadyReported();
}
