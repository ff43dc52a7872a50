/** Whether the pipeline has a file already, so that it need not be uploaded. */
import { unlessDenied } from "../../lib/contract/aws-errors.ts";
import type { Receipt } from "../../lib/contract/receipt.ts";
import { mtimeIn, ownHeadersOf } from "../../lib/provenance/carried.ts";
import { type Output, uploadNameOf } from "../../lib/provenance/provenance.ts";
import { type UploadRef, uploadIn, uploadOf } from "../../lib/provenance/upload-id.ts";
import { head, type Metadata } from "../../lib/transfer/head.ts";
import { findUpload } from "../stack/objects.ts";
import type { RoutedName } from "../stack/routes.ts";
import { whyUnrecorded } from "../status/advice.ts";
import type { StatusFinder } from "../status/status.ts";

export interface FileToSend extends RoutedName {
  readonly size: number;
  readonly mtimeMs: number;
  /** Whether an upload with this size and metadata is of the same file. */
  matches(size: number, metadata: Metadata): boolean;
}

export type Comparison =
  { readonly isSame: false } | { readonly isSame: true; readonly upload: UploadRef; readonly output?: Output };

interface Sent {
  readonly upload: UploadRef;
  readonly metadata: Metadata;
}

const CHANGED: Comparison = { isSame: false };

/** A file counts as changed if that cannot be checked. Under `deliverOnce` that could pay twice, so there it throws. */
export function compareWithPipeline(finder: StatusFinder, file: FileToSend): Promise<Comparison> {
  return file.route.deliverOnce ? compareWithLastUpload(finder, file) : compareWithOutput(finder, file);
}

async function compareWithOutput(finder: StatusFinder, file: FileToSend): Promise<Comparison> {
  const { s3, signal, outputs } = finder.deployment;
  const address = { bucket: outputs.InboxBucket, key: file.key };
  const [inInbox, output] = await Promise.all([
    head(s3, address, signal).catch(unlessDenied),
    outputOfName(finder, file),
  ]);
  if (!output || (inInbox && !file.matches(inInbox.size, inInbox.metadata))) return CHANGED;
  const { upload, metadata } = sentIn(finder, file, output);
  return file.matches(upload.size, metadata) ? { isSame: true, upload, output } : CHANGED;
}

async function compareWithLastUpload(finder: StatusFinder, file: FileToSend): Promise<Comparison> {
  const last = await lastSent(finder, file);
  if (last?.upload.size !== file.size) return CHANGED;
  const mtime = mtimeIn(last.metadata);
  if (!mtime) throw new Error("an upload of the same name and size does not record its file's time");
  // A change of mode alone must not send a payment again.
  return file.matches(file.size, { mtime }) ? { isSame: true, upload: last.upload } : CHANGED;
}

/** The upload may have been removed and its output collected, and then only its receipt is left. */
async function lastSent(finder: StatusFinder, file: FileToSend): Promise<Sent | undefined> {
  const { deployment, receipts } = finder;
  const inInbox = await findUpload(deployment, file.key);
  if (inInbox) return { upload: inInbox, metadata: inInbox.metadata };

  const output = await outputOfName(finder, file);
  const ofOutput = output && sentIn(finder, file, output);
  const wentOut = (receipt: Receipt): boolean => Boolean(receipt.output ?? receipt.mayHaveBeenDelivered);
  const receipt = await receipts.newestOf(file.key, wentOut, ofOutput?.upload.modifiedMs);
  const ofReceipt = receipt && { upload: uploadIn(receipt), metadata: { mtime: receipt.source.mtime ?? "" } };
  const intent = receipts.isDenied
    ? undefined
    : await receipts.intentOf({ bucket: deployment.outputs.InboxBucket, key: file.key });
  const ofIntent = intent &&
    intent.state !== "withdrawn" && { upload: intent.source, metadata: { mtime: intent.source.mtime ?? "" } };
  const known = [ofOutput || [], ofReceipt || [], ofIntent || []].flat();
  const [last] = known.sort((a, b) => b.upload.modifiedMs - a.upload.modifiedMs);
  if (last || !file.route.removeSource) return last;

  if (receipts.isDenied) throw new Error("you may not read the receipts");
  const historyStartMs = await finder.startOfHistoryAfter(Math.max(file.mtimeMs, deployment.updated?.createdMs ?? 0));
  if (historyStartMs !== undefined) throw new Error(whyUnrecorded(historyStartMs));
  return undefined;
}

async function outputOfName(finder: StatusFinder, name: RoutedName): Promise<Output | undefined> {
  const output = await finder.outputFor(name);
  return output && (uploadNameOf(output) ?? name.key) === name.key ? output : undefined;
}

function sentIn({ deployment }: StatusFinder, { key }: RoutedName, output: Output): Sent {
  const upload = uploadOf(output, { bucket: deployment.outputs.InboxBucket, key });
  return { upload, metadata: ownHeadersOf(output.provenance.carried).metadata };
}
