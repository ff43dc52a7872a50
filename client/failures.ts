/** Listing, retrying and dismissing failures. */
import { routeFor } from "../lib/contract/routing.ts";
import type { UploadRef } from "../lib/provenance/upload-id.ts";
import { recordDoubt } from "../lib/receipts/history.ts";
import { newReceiptId } from "../lib/receipts/ids.ts";
import { UsageError } from "./errors.ts";
import { parseName, type TypedName } from "./names/parse-name.ts";
import type { Deployment } from "./stack/deployment.ts";
import { findUpload } from "./stack/objects.ts";
import { receiptsOf } from "./stack/receipts.ts";
import { dismissing } from "./status/advice.ts";
import { readDeadLetters, withDeadLetters } from "./status/dead-letters.ts";
import { recordDecision } from "./status/decisions.ts";
import { answersTo, type FailedEvent, failuresIn, isOnChosenRoute } from "./status/failures.ts";
import { type Failure, withRemedies } from "./status/remedies.ts";
import { StatusFinder } from "./status/status.ts";
import { takeOut } from "./status/take-out.ts";

export interface FailureList {
  readonly failures: Failure[];
  /** How many failures are on other routes than the chosen one. */
  readonly elsewhere: number;
  /** How many dead letters could not be read. */
  readonly unseen: number;
}

export interface Clearing {
  /** The failures that were chosen, less those whose dead letters could not be deleted. */
  readonly failures: Failure[];
  /** Why each of those dead letters stays. */
  readonly problems: string[];
  /** The given names that have no failure among the dead letters that could be read. */
  readonly notFound: string[];
  readonly unseen: number;
}

export async function listFailures(deployment: Deployment): Promise<FailureList> {
  const { letters, unseen } = await readDeadLetters(deployment);
  const all = failuresIn(deployment, letters);
  const failures = await withRemedies(
    deployment,
    all.filter((failure) => isOnChosenRoute(deployment, failure)),
  );
  return { failures, elsewhere: all.length - failures.length, unseen };
}

/** Queues failures again. With no names, it takes every failure on the chosen routes. */
export function retry(deployment: Deployment, texts: readonly string[]): Promise<Clearing> {
  const names = texts.map((text) => parseName(text, deployment));
  const isChosen = (failure: FailedEvent): boolean =>
    names.length > 0
      ? names.some((name) => answersTo(deployment, name, failure))
      : isOnChosenRoute(deployment, failure);
  return withDeadLetters(deployment, async ({ letters, unseen }) => {
    const chosen = await withRemedies(deployment, failuresIn(deployment, letters).filter(isChosen));
    const leaving = chosen.filter(({ remedy }) => ["retry", "settled", "lost", "filled"].includes(remedy));
    for (const { remedy, upload } of leaving) {
      if (remedy === "lost" && upload) await recordDecision(deployment, upload, { action: "cleared" });
    }
    const sentAgain = leaving.filter(
      ({ remedy, isNameSafeToQueue = true }) => remedy !== "settled" && isNameSafeToQueue,
    );
    const staying = await takeOut(deployment, leaving, sentAgain);
    const notFound = names.filter((name) => !chosen.some((failure) => answersTo(deployment, name, failure)));
    const failures = chosen.filter(({ letter }) => !staying.has(letter));
    return { failures, problems: [...staying.values()], notFound: notFound.map(({ text }) => text), unseen };
  });
}

export interface DismissOptions {
  /** Also dismiss the messages that name no object. */
  readonly malformed?: boolean;
  /** Dismiss only the upload with this time. */
  readonly uploaded?: number;
}

/** `withoutLetter` counts the uploads that were dismissed though they had no dead letter. */
export function dismiss(
  deployment: Deployment,
  texts: readonly string[],
  { malformed = false, uploaded }: DismissOptions,
): Promise<Clearing & { readonly withoutLetter: number }> {
  return withDeadLetters(deployment, async ({ letters, unseen }) => {
    const all = failuresIn(deployment, letters);
    const chosen = await withRemedies(deployment, malformed ? all.filter(({ event }) => !event) : []);
    const notFound: string[] = [];
    const names = texts.map((text) => parseName(text, deployment));
    const unmatched: TypedName[] = [];
    for (const name of names) {
      const ofName = await withRemedies(
        deployment,
        all.filter((failure) => answersTo(deployment, name, failure)),
      );
      const picked = uploaded === undefined ? ofName : ofName.filter((failure) => matchesTime(failure, uploaded));
      refuseSeveralUploads(deployment, name, picked);
      chosen.push(...picked.filter(({ event }) => !chosen.some((other) => other.event === event)));
      if (picked.length === 0) unmatched.push(name);
    }

    for (const name of unmatched) {
      if (uploaded === undefined || !(await dismissInInbox(deployment, name, uploaded))) notFound.push(name.text);
    }
    for (const failure of chosen) await recordDismissal(deployment, failure);
    const staying = await takeOut(deployment, chosen);
    const failures = chosen.filter(({ letter }) => !staying.has(letter));
    return {
      failures,
      problems: [...staying.values()],
      notFound,
      unseen,
      withoutLetter: unmatched.length - notFound.length,
    };
  });
}

/** `status` prints the time of the failure as well as that of the upload, and either picks it. */
export function matchesTime({ upload, letter }: Failure, timeMs: number): boolean {
  return upload?.modifiedMs === timeMs || Date.parse(letter.time) === timeMs;
}

function refuseSeveralUploads(deployment: Deployment, name: TypedName, failures: readonly Failure[]): void {
  const uploads = failures.flatMap(({ upload }) =>
    upload && routeFor(deployment.routes, upload.key)?.deliverOnce ? upload : [],
  );
  const isFirst = (upload: UploadRef, index: number): boolean =>
    uploads.findIndex((other) => other.key === upload.key && other.modifiedMs === upload.modifiedMs) === index;
  const distinct = uploads.filter(isFirst);
  if (distinct.length < 2) return;
  const commands = distinct.map((upload) => dismissing(deployment, upload)).join(" or ");
  throw new UsageError(
    `${distinct.length} uploads of ${name.text} have failed, so nothing was dismissed; choose one: ${commands}`,
  );
}

async function recordDismissal(deployment: Deployment, { upload, status, route, letter }: Failure): Promise<void> {
  if (!upload || status?.state === "delivered" || status?.state === "resent") return;
  const receipts = receiptsOf(deployment);
  if (receipts && status?.letter === "older doubt") {
    // The receipt records the uncertainty, since the dead letter is about to be deleted.
    const cause = `it may have been delivered: ${letter.cause}`;
    await recordDoubt(receipts, { id: newReceiptId(), route, upload, cause });
  }
  await recordDecision(deployment, upload, { action: "dismissed" }, { isInDoubt: status?.state === "in doubt" });
}

/**
 * Dismisses an upload with no dead letter: that expires after 14 days, and an upload from before the receipts never had
 * one.
 */
async function dismissInInbox(deployment: Deployment, name: TypedName, uploadedMs: number): Promise<boolean> {
  for (const { key } of deployment.outputs.ReceiptIndexBucket ? name.uploads : []) {
    const inInbox = await findUpload(deployment, key);
    if (inInbox?.modifiedMs !== uploadedMs) continue;
    const { state } = await new StatusFinder(deployment).statusOf(inInbox, { inInbox });
    if (state !== "in doubt" && state !== "unrecorded" && state !== "failed") return false;
    await recordDecision(deployment, inInbox, { action: "dismissed" }, { isInDoubt: state === "in doubt" });
    return true;
  }
  return false;
}
