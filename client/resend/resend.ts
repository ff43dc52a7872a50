/** Makes a new upload of an old one, by a copy within S3. */
import { setTimeout as sleep } from "node:timers/promises";
import { isDenied, isLostRace, unlessDenied } from "../../lib/contract/aws-errors.ts";
import { ConflictError } from "../../lib/contract/errors.ts";
import { nameOfRoute } from "../../lib/contract/routing.ts";
import { inAscii, RESENT } from "../../lib/provenance/carried.ts";
import { unlessDamaged } from "../../lib/provenance/provenance.ts";
import { sameUpload, type Upload, uploadOf } from "../../lib/provenance/upload-id.ts";
import { writeByCopy } from "../../lib/transfer/copy.ts";
import { head, type Metadata } from "../../lib/transfer/head.ts";
import { UsageError } from "../errors.ts";
import { parseName } from "../names/parse-name.ts";
import type { Deployment } from "../stack/deployment.ts";
import { asUpload, outputAddress } from "../stack/routes.ts";
import { dismissing } from "../status/advice.ts";
import { readDeadLetters, withDeadLetters } from "../status/dead-letters.ts";
import { recordDecision } from "../status/decisions.ts";
import { failuresIn, isFailureOf } from "../status/failures.ts";
import { StatusFinder } from "../status/status.ts";
import { takeOut } from "../status/take-out.ts";
import { destinationFor } from "../upload/destination.ts";
import { keptHeaders } from "../upload/kept-headers.ts";
import { each, type Outcome } from "../walk/each.ts";
import { type Choice, chooseUpload } from "./choose.ts";

export interface Resent {
  /** The upload that was copied. */
  readonly upload: Upload;
  /** What went wrong after the copy was made. */
  readonly problem?: string;
}

/** Yields what was resent for each name, or nothing if an earlier name stood for the same upload. */
export async function* resend(
  deployment: Deployment,
  texts: readonly string[],
  choice: Choice,
): AsyncIterable<Outcome<string, Resent | undefined>> {
  const { versionId, uploaded, as: newName } = choice;
  if (versionId !== undefined && newName === undefined) {
    throw new UsageError("--version-id needs a name for the copy; give it with --as");
  }
  if (newName !== undefined && texts.length > 1) throw new UsageError("--as takes one upload");
  const finder = new StatusFinder(deployment);
  const needsLetters = uploaded !== undefined || deployment.chosen.some(({ deliverOnce }) => deliverOnce);
  const letters = needsLetters ? await readDeadLetters(deployment).catch(unlessDenied) : undefined;
  const begun = new Set<string>();

  async function work(text: string): Promise<Resent | undefined> {
    const upload = await chooseUpload(finder, parseName(text, deployment), choice, letters);
    if (begun.has(upload.key)) return undefined;
    begun.add(upload.key);
    return resendOne(deployment, upload, newName);
  }
  yield* each(deployment, [...new Set(texts)], { work });
}

async function resendOne(deployment: Deployment, upload: Upload, newName: string | undefined): Promise<Resent> {
  const route = asUpload(deployment, upload.key)?.route;
  if (upload.archive) throw new Error(`it is archived in ${upload.archive}; restore it first`);
  if (newName === undefined && !route) throw new Error("no route takes this name; give another with --as");
  if (newName !== undefined) await checkNewName(deployment, upload, newName);
  // Under another name, the copy leaves the original in place. From here on, the function must not deliver that too.
  if (newName !== undefined && route?.deliverOnce)
    await recordDecision(deployment, upload, { action: "resending", as: newName });
  await copy(deployment, upload, newName).catch((error) => {
    throw error instanceof ConflictError || isLostRace(error)
      ? new Error("a newer upload came meanwhile, so nothing was sent")
      : error;
  });
  try {
    // The copy exists, so the decision is stored even if the run is stopping.
    const finishing = { ...deployment, signal: new AbortController().signal };
    await recordDecision(finishing, upload, { action: "resent", as: newName });
    return { upload };
  } catch (error) {
    const next = newName === undefined ? "" : `; run ${dismissing(deployment, upload)}, and do not resend it`;
    return { upload, problem: `the resend could not be recorded${next}: ${deployment.explain(error)}` };
  }
}

/** The copy must go to the same partner, and replace no other file. */
async function checkNewName(deployment: Deployment, upload: Upload, name: string): Promise<void> {
  const { s3, signal, suggest } = deployment;
  const was = asUpload(deployment, upload.key);
  const named = asUpload(deployment, name);
  if (!named) throw new UsageError(`no route takes the name ${name}; see ${suggest("routes")}`);
  if (was && was.route !== named.route) {
    throw new UsageError(
      `${name} would go to route ${nameOfRoute(named.route)}, and not to ${nameOfRoute(was.route)}; choose another name`,
    );
  }
  const there = await head(s3, outputAddress(named), signal);
  const output = unlessDamaged(there);
  // A sibling's name may stand for the same output, so the recorded name is not compared.
  const isItsOwn = output && sameUpload({ ...uploadOf(output, upload), key: upload.key }, upload) !== "no";
  if ((there && !isItsOwn) || (await head(s3, { bucket: upload.bucket, key: name }, signal))) {
    throw new UsageError(`${name} is taken, and would be replaced; choose another name`);
  }
}

async function copy(deployment: Deployment, upload: Upload, newName: string | undefined): Promise<void> {
  const { s3, signal } = deployment;
  const { bucket, key, etag, metadata, modifiedMs } = upload;
  // The same bytes within the same second would count as the same upload.
  const waitMs = Math.min(2000, modifiedMs + 1000 - Date.now());
  if (waitMs > 0) await sleep(waitMs, undefined, { signal });
  const destination = destinationFor(deployment, s3, { bucket, key: newName ?? key });
  const headers = {
    ...(await keptHeaders(deployment, upload)),
    StorageClass: undefined,
    Metadata: { ...inAscii(metadata), ...excuseFor(deployment, upload, newName) },
  };
  const condition = newName === undefined ? { IfMatch: etag } : { IfNoneMatch: "*" };
  await writeByCopy(destination, { source: upload, headers: { ...headers, ...condition } });
}

/**
 * Under `uniqueNames`, the copy's metadata allows the name's deliveries up to now. A later copy of it is still refused.
 */
function excuseFor(deployment: Deployment, upload: Upload, newName: string | undefined): Metadata {
  if (!asUpload(deployment, newName ?? upload.key)?.route.uniqueNames) return {};
  const untilMs = newName === undefined ? upload.modifiedMs : Date.now() - 1000;
  return { [RESENT]: new Date(untilMs).toISOString() };
}

/** Clears the originals' failures, since each copy replaces its upload. Returns false if that went wrong. */
export async function clearFailuresOf(deployment: Deployment, uploads: readonly Upload[]): Promise<boolean> {
  const { signal, warn, explain } = deployment;
  const stillListed = "any failure of what was resent may still be listed; dismiss it, and do not resend it";
  try {
    return await withDeadLetters(deployment, async ({ letters, unseen }) => {
      const copied = failuresIn(deployment, letters).filter((failure) =>
        uploads.some((upload) => isFailureOf(failure, upload)),
      );
      const staying = await takeOut(deployment, copied);
      for (const problem of staying.values()) warn(problem);
      if (staying.size + unseen > 0) warn(stillListed);
      return staying.size === 0;
    });
  } catch (error) {
    signal.throwIfAborted();
    warn(`${isDenied(error) ? "you may not clear dead letters" : explain(error)}, so ${stillListed}`);
    return isDenied(error);
  }
}
