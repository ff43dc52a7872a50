/** Which upload `resend` is to copy. Under `deliverOnce` it refuses to guess. */
import { unlessDenied } from "../../lib/contract/aws-errors.ts";
import { routeFor } from "../../lib/contract/routing.ts";
import { unlessDamaged, uploadNameOf } from "../../lib/provenance/provenance.ts";
import { identify, sameUpload, type Upload, type UploadRef, uploadIn } from "../../lib/provenance/upload-id.ts";
import { UNSURE } from "../../lib/receipts/ids.ts";
import { head } from "../../lib/transfer/head.ts";
import { UsageError } from "../errors.ts";
import { matchesTime } from "../failures.ts";
import type { TypedName } from "../names/parse-name.ts";
import type { Deployment } from "../stack/deployment.ts";
import { describeDecision, resending, resendingAs, timeOf } from "../status/advice.ts";
import { type DeadLetters, describeUnseen } from "../status/dead-letters.ts";
import { answersTo, failuresIn } from "../status/failures.ts";
import { withRemedies } from "../status/remedies.ts";
import type { StatusFinder } from "../status/status.ts";

export interface Choice {
  readonly versionId?: string;
  /** The upload's time. */
  readonly uploaded?: number;
  readonly as?: string;
}

/** `letters` is absent if they were not needed, or we may not read them. */
export async function chooseUpload(
  finder: StatusFinder,
  name: TypedName,
  choice: Choice,
  letters: DeadLetters | undefined,
): Promise<Upload> {
  const { deployment } = finder;
  const { versionId, uploaded } = choice;
  const found = await findByName(deployment, name, versionId);
  if (uploaded !== undefined) {
    const upload =
      found?.modifiedMs === uploaded ? found : await findByTime(finder, name, { ...choice, uploaded }, letters, found);
    await refuseStaleAdvice(finder, upload);
    return upload;
  }
  if (!found && versionId !== undefined) throw new Error(`the inbox does not keep its version ${versionId}`);
  if (!found) {
    const trace = deployment.suggest("trace", name.text);
    throw new Error(`it is not in the inbox; if versions are kept, ${trace} shows the ids to give with --version-id`);
  }
  if (versionId === undefined && routeFor(deployment.routes, found.key)?.deliverOnce) {
    await refuseIfAnotherIsOpen(finder, name, found, letters);
  }
  return found;
}

async function findByName(deployment: Deployment, name: TypedName, versionId?: string): Promise<Upload | undefined> {
  const { s3, signal, chosen, wanted } = deployment;
  const onRoutes = name.uploads.map(({ key }) => key);
  for (const key of new Set(wanted ? onRoutes : [name.text, ...onRoutes, ...name.forms])) {
    const upload = await inInbox(deployment, key, versionId);
    if (upload) return upload;
  }
  // An output that was named by earlier settings records its upload's name.
  for (const bucket of new Set(chosen.map((route) => route.outputBucket))) {
    for (const form of name.forms) {
      const output = unlessDamaged(await head(s3, { bucket, key: form }, signal).catch(unlessDenied));
      const key = output && uploadNameOf(output);
      const upload = key && (await inInbox(deployment, key, versionId));
      if (upload) return upload;
    }
  }
  return undefined;
}

async function inInbox(deployment: Deployment, key: string, versionId?: string): Promise<Upload | undefined> {
  const found = await head(
    deployment.s3,
    { bucket: deployment.outputs.InboxBucket, key, versionId },
    deployment.signal,
  );
  return found && identify(found, await deployment.hashKey());
}

/** Finds an upload other than `current` by its time. A dead letter or a receipt may know its version. */
async function findByTime(
  { deployment, receipts }: StatusFinder,
  name: TypedName,
  { uploaded, as: newName }: Choice & { readonly uploaded: number },
  letters: DeadLetters | undefined,
  current: Upload | undefined,
): Promise<Upload> {
  const ofName = failuresIn(deployment, letters?.letters ?? []).filter((failure) =>
    answersTo(deployment, name, failure),
  );
  const failed = (await withRemedies(deployment, ofName)).find((failure) => matchesTime(failure, uploaded))?.upload;
  const key = current?.key ?? name.uploads[0]?.key ?? name.text;
  const receipt = failed
    ? undefined
    : await receipts.newestOf(key, (each) => uploadIn(each).modifiedMs === uploaded, uploaded);
  const meant = failed ?? (receipt && uploadIn(receipt));
  if (meant && current && sameUpload(meant, current) !== "no") return current;

  const kept = meant?.version === undefined ? undefined : await inInbox(deployment, meant.key, meant.version);
  if (kept && newName !== undefined) return kept;
  if (kept)
    throw new UsageError(
      `that upload is an old version, so its copy needs a name: ${resendingAs(deployment, kept, kept.version)}`,
    );
  const now = current ? `; the one there is of ${timeOf(current)}` : "";
  throw new Error(
    `the inbox does not keep an upload of ${timeOf({ modifiedMs: uploaded })}, so nothing was sent${now}`,
  );
}

/** Refuses a suggested `resend` that is out of date: it can be run long after it was printed, or twice. */
async function refuseStaleAdvice(finder: StatusFinder, upload: Upload): Promise<void> {
  const { deployment } = finder;
  if (!routeFor(deployment.routes, upload.key)?.deliverOnce) return;
  const decision = await finder.decisionOn(upload);
  if (decision?.action === "resent")
    throw new Error(`that upload was ${describeDecision(decision)}, so nothing was sent`);
  const { state, failure, historyStartMs } = await finder.statusOf(upload, { needsHistory: true });
  if (state === "delivered" && (failure || historyStartMs !== undefined)) {
    throw new Error(
      "that upload has been delivered in the meantime, so nothing was sent; to send it again, leave out --uploaded",
    );
  }
}

/** Refuses if an older upload has failed too, since the user may mean that one, and would send the newer one twice. */
async function refuseIfAnotherIsOpen(
  finder: StatusFinder,
  name: TypedName,
  current: Upload,
  letters: DeadLetters | undefined,
): Promise<void> {
  const { deployment } = finder;
  const ofName = failuresIn(deployment, letters?.letters ?? []).filter((failure) =>
    answersTo(deployment, name, failure),
  );
  const failed = (await withRemedies(deployment, ofName)).flatMap(({ remedy, delivered, upload }) =>
    upload && remedy !== "settled" && remedy !== "filled" && delivered !== "yes" ? upload : [],
  );
  const other = [...failed, ...(await doubtsOnRecord(finder, current.key))].find(
    (upload) => sameUpload(upload, current) === "no",
  );
  if (other) {
    throw new UsageError(
      `the upload of ${timeOf(other)} has failed or may have been delivered, and the one in the inbox is another, so nothing was sent; ` +
        `${deployment.suggest("status")} says what to do about the first, and ${resending(deployment, current)} sends the second`,
    );
  }
  if (letters?.unseen) throw new Error(`nothing was sent, because ${describeUnseen(letters.unseen)}`);
}

/** The receipts that say "may have been delivered". They outlive their dead letters. */
async function doubtsOnRecord(finder: StatusFinder, key: string): Promise<UploadRef[]> {
  const doubts = await finder.receipts.ask(async (store) => {
    const open: UploadRef[] = [];
    for await (const entry of store.list(key)) {
      const receipt = entry.id.endsWith(UNSURE) ? await store.read(entry) : undefined;
      if (receipt?.source.key !== key) continue;
      if ((await finder.statusOf(uploadIn(receipt))).state === "in doubt") open.push(uploadIn(receipt));
    }
    return open;
  });
  return doubts ?? [];
}
