/** Makes a new upload of an old one, by a copy within S3. */

import { setTimeout as sleep } from "node:timers/promises";
import { type Deployment, findDeployment, type OperatorOptions } from "../../client/stack/deployment.ts";
import { asUpload, outputAddress, readingsOf } from "../../client/stack/routes.ts";
import { withDeadLetters } from "../../client/status/dead-letters.ts";
import { type FailedEvent, failuresIn, isFailureOf } from "../../client/status/failures.ts";
import { takeOut } from "../../client/status/take-out.ts";
import { destinationFor } from "../../client/upload/destination.ts";
import { keptHeaders, NOT_KEPT } from "../../client/upload/kept-headers.ts";
import { each } from "../../client/walk/each.ts";
import { isDenied, isLostRace } from "../../lib/contract/aws-errors.ts";
import { ConflictError } from "../../lib/contract/errors.ts";
import { nameOfRoute } from "../../lib/contract/routing.ts";
import { inAscii, RESENT } from "../../lib/provenance/carried.ts";
import { unlessDamaged, uploadNameOf } from "../../lib/provenance/provenance.ts";
import { writeByCopy } from "../../lib/transfer/copy.ts";
import type { Metadata } from "../../lib/transfer/head.ts";
import { head, type StoredObject } from "../../lib/transfer/head.ts";
import { AlreadyReported, explain, UsageError } from "../terminal/errors.ts";
import { interrupted, onInterruptSay } from "../terminal/interrupt.ts";
import { suggest } from "../terminal/invocation.ts";
import { countOf, print, say, warn } from "../terminal/terminal.ts";

export interface ResendOptions extends OperatorOptions {
  readonly versionId?: string;
  readonly as?: string;
}

export async function resend(names: string[], options: ResendOptions): Promise<void> {
  const { versionId, as: newName } = options;
  if (versionId !== undefined && newName === undefined) {
    throw new UsageError("--version-id needs a name for the copy; give it with --as");
  }
  if (newName !== undefined && names.length > 1) throw new UsageError("--as takes one upload");
  onInterruptSay("only what is named here was sent, and any failure of that may still be listed");
  const deployment = await findDeployment(options);
  const begun = new Set<string>();
  const copied = new Map<string, StoredObject>();
  async function resendOne(name: string): Promise<void> {
    const upload = await findUpload(deployment, name, versionId);
    // Two names for one upload must not send it twice.
    if (begun.has(upload.key)) return;
    begun.add(upload.key);
    if (newName !== undefined) await checkNewName(deployment, upload, newName);
    await copy(deployment, upload, newName).catch((error) => {
      throw error instanceof ConflictError || isLostRace(error)
        ? new Error("a newer upload came meanwhile, so nothing was sent")
        : error;
    });
    copied.set(upload.key, upload);
    say(newName === undefined ? `resent ${upload.key}` : `resent ${upload.key} as ${newName}`);
  }
  const failed = await each([...new Set(names)], { nameOf: (name) => name, work: resendOne });
  if (copied.size > 0) say(NOT_KEPT);
  const isCleared = copied.size === 0 || (await clearFailures(deployment, copied));
  await print(options.json ? JSON.stringify({ resent: copied.size }) : `${countOf(copied.size, "upload")} resent`);
  if (failed > 0 || !isCleared) throw new AlreadyReported();
}

async function findUpload(deployment: Deployment, name: string, versionId: string | undefined): Promise<StoredObject> {
  const { s3, outputs, chosen } = deployment;
  const inInbox = (key: string): Promise<StoredObject | undefined> =>
    head(s3, { bucket: outputs.InboxBucket, key, versionId }, interrupted);
  const readings = readingsOf(deployment, name).map((reading) => reading.key);
  for (const key of new Set(deployment.wanted ? readings : [name, ...readings])) {
    const upload = await inInbox(key);
    if (upload) return upload;
  }
  for (const bucket of new Set(chosen.map((route) => route.outputBucket))) {
    const output = unlessDamaged(await head(s3, { bucket, key: name }, interrupted));
    const key = output && uploadNameOf(output);
    const upload = key && (await inInbox(key));
    if (upload) return upload;
  }
  if (versionId !== undefined) throw new Error(`the inbox does not keep its version ${versionId}`);
  throw new Error(
    `it is not in the inbox; if versions are kept, ${suggest("trace", name)} shows the ids to give with --version-id`,
  );
}

/** The copy must go to the same partner, and replace no other file. */
async function checkNewName(deployment: Deployment, upload: StoredObject, name: string): Promise<void> {
  const was = asUpload(deployment, upload.key);
  const named = asUpload(deployment, name);
  if (!named) throw new UsageError(`no route takes the name ${name}; see ${suggest("routes")}`);
  if (was && was.route !== named.route) {
    throw new UsageError(
      `${name} would go to route ${nameOfRoute(named.route)}, and not to ${nameOfRoute(was.route)}; choose another name`,
    );
  }
  const there = await head(deployment.s3, outputAddress(named), interrupted);
  const recorded = unlessDamaged(there)?.provenance.upload;
  const isItsOwn = recorded?.size === upload.size && Date.parse(recorded.time ?? "") === upload.modifiedMs;
  if ((there && !isItsOwn) || (await head(deployment.s3, { bucket: upload.bucket, key: name }, interrupted))) {
    throw new UsageError(`${name} is taken, and would be replaced; choose another name`);
  }
}

async function copy(deployment: Deployment, upload: StoredObject, newName: string | undefined): Promise<void> {
  const { s3 } = deployment;
  const { bucket, key, etag, archive, metadata, modifiedMs } = upload;
  if (archive) throw new Error(`it is archived in ${archive}; restore it first`);
  if (newName === undefined && !asUpload(deployment, key)) {
    throw new Error("no route takes this name; give another with --as");
  }
  // The same bytes within the same second would count as the same upload.
  await sleep(Math.min(2000, Math.max(0, modifiedMs + 1000 - Date.now())));
  const destination = destinationFor(s3, { bucket, key: newName ?? key });
  const headers = {
    ...(await keptHeaders(s3, upload)),
    StorageClass: undefined,
    Metadata: { ...inAscii(metadata), ...excuseFor(deployment, upload, newName) },
  };
  const condition = newName === undefined ? { IfMatch: etag } : { IfNoneMatch: "*" };
  await writeByCopy(destination, { source: upload, headers: { ...headers, ...condition } });
}

/** Under `uniqueNames`, the copy says up to when its name's deliveries are excused. So a copy of the copy is not. */
function excuseFor(deployment: Deployment, upload: StoredObject, newName: string | undefined): Metadata {
  if (!asUpload(deployment, newName ?? upload.key)?.route.uniqueNames) return {};
  const untilMs = newName === undefined ? upload.modifiedMs : Date.now() - 1000;
  return { [RESENT]: new Date(untilMs).toISOString() };
}

/** The copy now stands for the upload, and fails by itself if it must. Returns false if that went wrong. */
async function clearFailures(deployment: Deployment, copied: Map<string, StoredObject>): Promise<boolean> {
  const isCopied = (failure: FailedEvent): boolean => isFailureOf(failure, copied.get(failure.event?.key ?? ""));
  const stillListed = "any failure of what was resent may still be listed; dismiss it, and do not resend it";
  try {
    return await withDeadLetters(deployment, async ({ letters, unseen }) => {
      const staying = await takeOut(deployment, failuresIn(deployment, letters).filter(isCopied));
      if (staying.size + unseen > 0) warn(stillListed);
      return staying.size === 0;
    });
  } catch (error) {
    interrupted.throwIfAborted();
    warn(`${isDenied(error) ? "you may not clear dead letters" : explain(error)}, so ${stillListed}`);
    return isDenied(error);
  }
}
