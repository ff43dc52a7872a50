/** Observes, decides and acts, until there is nothing left to do under one name. */

import { isPermanent } from "../../lib/contract/aws-errors.ts";
import type { Action } from "../../lib/contract/environment.ts";
import { ConflictError, PermanentError } from "../../lib/contract/errors.ts";
import { type Provenance, resultOf } from "../../lib/provenance/provenance.ts";
import type { Upload } from "../../lib/provenance/upload-id.ts";
import type { NewOutput } from "../../lib/receipts/contents.ts";
import { MAX_PREFETCH_SIZE } from "../../lib/transfer/read.ts";
import type { Settle } from "./decide.ts";
import { decide, type Observation, type Step, type Write } from "./decide.ts";
import { intendToComplete, recordDelivery, settle } from "./deliver-once/protocol.ts";
import type { Delivery } from "./delivery.ts";
import { confirmUpload, observe } from "./observe.ts";
import { recordOutput } from "./record.ts";
import { removeUploads } from "./remove.ts";

export const MAX_ROUNDS = 8;

export type ObjectOutcome =
  | { readonly result: `${Action}ed`; readonly bytes: number }
  | { readonly result: "fanned out"; readonly execution: string }
  | { readonly result: "skipped"; readonly reason: string };

export interface StepFailure {
  readonly step: "observe" | Step["action"];
  /** The upload that was being worked on. Another may be in its place by now. */
  readonly upload?: Upload;
  /** That upload has had its output. */
  readonly isDelivered?: boolean;
  readonly error: unknown;
}

/** An output can be written, and a later step fail. */
export interface RunResult {
  readonly outcome?: ObjectOutcome;
  readonly failure?: StepFailure;
  /** The name in the event was not in the inbox, whatever was done for a sibling. */
  readonly isUnseen?: boolean;
  /** The object that had the event's name, if there was one. */
  readonly seen?: { readonly version?: string; readonly modifiedMs: number };
}

/** Writes the output, or hands it to the state machine and returns an outcome that says so. */
export type Writer = (step: Write) => Promise<NewOutput | ObjectOutcome>;

export async function run(delivery: Delivery, write: Writer, likelySize = Infinity): Promise<RunResult> {
  const { from, writerId, removeSource, deadline } = delivery;
  let currentStep: Omit<StepFailure, "error"> = { step: "observe" };
  let written: ObjectOutcome | undefined;
  let unconfirmedWrite: StepFailure | undefined;
  let sighting: Pick<RunResult, "isUnseen" | "seen"> = {};

  /** Returns undefined if the state must be read again. */
  async function act(state: Observation): Promise<RunResult | undefined> {
    const step = decide(state, delivery);
    const isDelivered = step.action !== "write" && (Boolean(state.match) || state.delivered === "yes");
    currentStep = { step: step.action, upload: state.upload, isDelivered };
    switch (step.action) {
      case "settle":
        return settleAndRecord(step, state.upload);
      case "record":
        await recordOutput(delivery, step);
        return act({ ...state, unrecorded: undefined });
      case "write":
        return unconfirmedWrite ? { failure: unconfirmedWrite } : writeAndRecord(step);
      case "remove":
        await removeUploads(delivery, step.upload, state);
        return { outcome: written ?? skipped("up to date") };
      case "refuse":
        throw new PermanentError(step.reason);
      case "stop":
        return { outcome: written ?? skipped(step.reason) };
    }
  }

  async function writeAndRecord(step: Write): Promise<RunResult | undefined> {
    const output = await write(step);
    if ("result" in output) return { outcome: output };
    const { upload } = step;
    if (output.pending)
      return settleAndRecord(await intendToComplete(delivery, upload, output, output.pending), upload);
    written = outcomeOf(output.provenance);
    currentStep = { step: "record", upload, isDelivered: true };
    await recordOutput(delivery, { output, source: upload });
    return checkUploadAgain(upload);
  }

  async function settleAndRecord(step: Settle, upload: Upload | undefined): Promise<RunResult | undefined> {
    currentStep = { ...currentStep, step: "settle" };
    const settled = await settle(delivery, step);
    if (!settled) return undefined;
    const { intent, output } = settled;
    if (step.isWanted && step.intent.state === "open") written = outcomeOf(output.provenance);
    currentStep = { step: "record", upload, isDelivered: step.isWanted || currentStep.isDelivered };
    await recordDelivery(delivery, intent, output);
    return upload && written && step.isWanted ? checkUploadAgain(upload) : undefined;
  }

  /** A slow write of an old upload can pass its condition, if the output was deleted or has its old ETag again. */
  async function checkUploadAgain(upload: Upload): Promise<RunResult | undefined> {
    if (removeSource) return undefined;
    currentStep = { ...currentStep, step: "observe" };
    await confirmUpload(delivery, upload);
    return { outcome: written };
  }

  const end = (result: RunResult): RunResult => ({ outcome: written, ...sighting, ...result });
  for (let round = 0; round < MAX_ROUNDS; round++) {
    try {
      currentStep = { ...currentStep, step: "observe" };
      const state = await observe(delivery, round === 0 && likelySize <= MAX_PREFETCH_SIZE);
      sighting = sightingOf(from.key, state);
      if (state.output?.provenance.writerId === writerId) written = outcomeOf(state.output.provenance);
      const result = await act(state);
      if (result) return end(result);
    } catch (error) {
      if (error instanceof ConflictError) continue;
      const failure = { ...currentStep, error };
      if (failure.step !== "write" && failure.step !== "refuse") return end({ failure });
      // A sibling has an event of its own, under which its failure is reported.
      const key = failure.upload?.key;
      if (isPermanent(error) && key !== from.key) return end({ outcome: skipped(`replaced by ${key}`) });
      if (isPermanent(error) || deadline.work.aborted || unconfirmedWrite) return end({ failure });
      // The write may have succeeded even so, which the next HEAD will show.
      unconfirmedWrite = failure;
    }
  }
  const error = new Error(`the object or its output changed during ${MAX_ROUNDS} attempts in a row`);
  return end({ failure: { ...currentStep, error } });
}

function sightingOf(key: string, { upload, superseded }: Observation): Pick<RunResult, "isUnseen" | "seen"> {
  if (upload?.key === key) return { isUnseen: false, seen: { version: upload.version, modifiedMs: upload.modifiedMs } };
  const older = superseded.find((sibling) => sibling.key === key);
  return { isUnseen: !older, seen: older && { modifiedMs: Number(older.time) } };
}

export function skipped(reason: string): ObjectOutcome {
  return { result: "skipped", reason };
}

function outcomeOf(provenance: Provenance): ObjectOutcome {
  return { result: resultOf(provenance), bytes: provenance.upload.size };
}
