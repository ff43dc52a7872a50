/** Observes, decides and acts, until there is nothing left to do under one name. */
import { isLasting } from "../contract/aws-errors.ts";
import type { Action } from "../contract/environment.ts";
import { ConflictError } from "../contract/errors.ts";
import { type Provenance, resultOf } from "../provenance/provenance.ts";
import type { Upload } from "../provenance/upload-id.ts";
import { MAX_PREFETCH_SIZE } from "../transfer/read.ts";
import { decide, type State, type Step, type Write } from "./decide.ts";
import type { Delivery } from "./delivery.ts";
import { confirmUpload, observe } from "./observe.ts";
import { type NewOutput, recordOutput } from "./record.ts";
import { removeUploads } from "./remove.ts";

export const MAX_ROUNDS = 8;

export type Outcome =
  | { readonly result: `${Action}ed`; readonly bytes: number }
  | { readonly result: "fanned out"; readonly execution: string }
  | { readonly result: "skipped"; readonly reason: string };

export interface Failure {
  readonly step: "observe" | Step["action"];
  /** The upload that was being worked on. Another may be in its place by now. */
  readonly upload?: Upload;
  readonly error: unknown;
}

/** An output can be written, and a later step fail. */
export interface Result {
  readonly outcome?: Outcome;
  readonly failure?: Failure;
  /** The name that we were asked to look at was not in the inbox. */
  readonly isUnseen?: boolean;
}

/** Writes the output, or leaves that to someone else and says so with an outcome. */
export type Writer = (step: Write) => Promise<NewOutput | Outcome>;

export async function run(delivery: Delivery, write: Writer, likelySize = Infinity): Promise<Result> {
  const { from, writerId, removeSource, deadline } = delivery;
  let doing: Omit<Failure, "error"> = { step: "observe" };
  let written: Outcome | undefined;
  let unsure: Failure | undefined;

  async function act(state: State): Promise<Result | undefined> {
    const { upload, superseded, output } = state;
    if (output?.provenance.writerId === writerId) written = outcomeOf(output.provenance);
    const step = decide(state, delivery);
    doing = { step: step.action, upload };
    switch (step.action) {
      case "record":
        await recordOutput(delivery, step);
        return act({ ...state, unrecorded: undefined });
      case "write":
        return unsure ? { outcome: written, failure: unsure } : writeAndRecord(step);
      case "remove":
        await removeUploads(delivery, step.upload, state);
        return { outcome: written ?? { result: "skipped", reason: "up to date" } };
      case "stop": {
        const isUnseen = ![upload, ...superseded].some((each) => each?.key === from.key);
        return { outcome: written ?? { result: "skipped", reason: step.reason }, isUnseen };
      }
    }
  }

  async function writeAndRecord(step: Write): Promise<Result | undefined> {
    const output = await write(step);
    if ("result" in output) return { outcome: output };
    written = outcomeOf(output.provenance);
    doing = { ...doing, step: "record" };
    await recordOutput(delivery, { output, source: step.upload });
    doing = { ...doing, step: "observe" };
    if (removeSource) return undefined;
    // A slow write of an old upload can pass its condition, if the output was deleted or has its old ETag again.
    await confirmUpload(delivery, step.upload);
    return { outcome: written };
  }

  for (let round = 0; round < MAX_ROUNDS; round++) {
    try {
      doing = { ...doing, step: "observe" };
      const result = await act(await observe(delivery, round === 0 && likelySize <= MAX_PREFETCH_SIZE));
      if (result) return result;
    } catch (error) {
      const [failure, key] = [{ ...doing, error }, doing.upload?.key];
      if (error instanceof ConflictError) continue;
      // A sibling has an event of its own, under which its failure is reported.
      if (isLasting(error) && failure.step === "write" && key !== from.key) {
        return { outcome: { result: "skipped", reason: `replaced by ${key}` } };
      }
      if (isLasting(error) || deadline.work.aborted || unsure || failure.step !== "write")
        return { outcome: written, failure };
      // The write may have landed even so, which the next look will show.
      unsure = failure;
    }
  }
  const error = new Error(`the object or its output changed under ${MAX_ROUNDS} attempts in a row`);
  return { outcome: written, failure: { ...doing, error } };
}

function outcomeOf(provenance: Provenance): Outcome {
  return { result: resultOf(provenance), bytes: provenance.upload.size };
}
