/** The state machine's tasks. Each takes the state and returns the next one. */
import { SendMessageCommand } from "@aws-sdk/client-sqs";
import { messageFor } from "../contract/messages.ts";
import { type Invocation, withDeadline } from "../runtime/deadline.ts";
import { type Services, transferOf } from "../runtime/services.ts";
import { required } from "../runtime/settings.ts";
import { sendDeadLetter } from "../runtime/sqs.ts";
import { MAX_ROUNDS, type Outcome, review } from "../transfer/commit.ts";
import { ConflictError, describeError, isLasting, LastingError } from "../transfer/errors.ts";
import { partsOfRun } from "../transfer/plan.ts";
import {
  completeMultipart,
  createMultipart,
  listParts,
  type Multipart,
  uploadParts,
} from "../transfer/ranged-writer.ts";
import type { Address } from "../transfer/read.ts";
import { abortUpload } from "../transfer/serial-writer.ts";
import type { Transfer } from "../transfer/transfer.ts";
import type { TaskState } from "./definition.ts";
import { type Fault, JobFile } from "./job-file.ts";

/** One execution's task: to encrypt one upload of one key. */
export interface Job extends Address {
  readonly name: string;
  readonly uploadId: string;
  /** How many multipart uploads it has begun. */
  readonly round: number;
}

interface CaughtError {
  readonly Error: string;
  readonly Cause?: string;
}

/** Step Functions keeps this for 90 days, so nothing secret goes in it. */
interface State {
  readonly job: Job;
  readonly multipart?: Multipart;
  readonly runs?: number[];
  readonly run?: number;
  readonly error?: CaughtError;
  readonly mapError?: CaughtError;
  readonly cause?: string;
}

export interface TaskInput {
  readonly step: TaskState;
  readonly state: State;
}

export type TaskHandler = (input: TaskInput, invocation?: Invocation) => Promise<object>;

interface Task extends State {
  readonly services: Services;
  readonly transfer: Transfer;
  readonly jobFile: JobFile;
}

const TASKS = { Begin: begin, EncryptRun: encryptRun, Finish: finish, Abort: abort };

export function taskHandler(services: Services): TaskHandler {
  const bucket = required(services.env, "WORK_BUCKET");
  return ({ step, state }, invocation) =>
    withDeadline(invocation, async (deadline) => {
      const { job } = state;
      const transfer = transferOf(services, { bucket: job.bucket, key: job.key }, deadline, job.name);
      const jobFile = new JobFile(services.s3, { bucket, key: job.name }, deadline.cleanup);
      try {
        return await TASKS[step]({ ...state, services, transfer, jobFile });
      } catch (error) {
        // The state machine branches on the name, and records all that an error carries.
        const { kind, cause } = faultOf(error);
        throw Object.assign(new Error(cause), { name: kind });
      }
    });
}

async function begin({ job, services, transfer, jobFile }: Task): Promise<State> {
  const end = (outcome: Outcome): State => {
    services.reporter.report({ ...outcome, ...transfer.from });
    return { job };
  };
  const next = await review(transfer);
  if ("result" in next) return end(next);
  if (next.source.uploadId !== job.uploadId) {
    // Through the queue, the newer upload meets its own event and gets one execution, not two.
    const message = { QueueUrl: required(services.env, "QUEUE_URL"), MessageBody: messageFor(job) };
    await services.sqs.send(new SendMessageCommand(message), { abortSignal: transfer.deadline.work });
    return end({ result: "skipped", reason: "replaced by a newer upload" });
  }
  if (job.round === MAX_ROUNDS) throw new LastingError(`the output changed under ${MAX_ROUNDS} attempts in a row`);

  const sealer = await services.cipher.begin();
  const multipart = await createMultipart(transfer, next, sealer);
  try {
    await jobFile.write({ multipartId: multipart.id, ticket: sealer.ticket() });
  } catch (error) {
    await abortUpload(transfer, multipart.id);
    throw error;
  }
  const runs = Array.from({ length: multipart.plan.runCount }, (_, run) => run);
  return { job: { ...job, round: job.round + 1 }, multipart, runs };
}

async function encryptRun({ multipart, run, services, transfer, jobFile }: Task): Promise<object> {
  if (!multipart || run === undefined) throw new LastingError("the state names no run to encrypt");
  try {
    const file = await jobFile.read(multipart.id);
    const sealer = file && (await services.cipher.resume(file.contents.ticket));
    if (!sealer) throw new ConflictError("the upload is over, or the key that it began with is gone");
    await uploadParts(transfer, multipart, sealer, partsOfRun(multipart.plan, run));
    return {};
  } catch (error) {
    await jobFile.noteFault(multipart.id, faultOf(error)).catch((failure) => transfer.warn(describeError(failure)));
    throw error;
  }
}

async function finish({ job, multipart, transfer, jobFile }: Task): Promise<State> {
  if (!multipart) throw new LastingError("the state names no upload to finish");
  await completeMultipart(transfer, multipart, await listParts(transfer, multipart));
  await jobFile.delete();
  return { job };
}

/** Cleans up. After a conflict the job begins again; after anything else it becomes a dead letter. */
async function abort({ job, multipart, error, mapError, services, transfer, jobFile }: Task): Promise<State> {
  const warn = (failure: unknown): undefined => void transfer.warn(describeError(failure));
  const file = multipart && mapError && (await jobFile.read(multipart.id).catch(warn));
  const fault = file?.contents.fault ?? caughtFault(error ?? mapError);
  if (multipart) await abortUpload(transfer, multipart.id);
  await jobFile.delete().catch(warn);
  if (fault.kind === "ConflictError") return { job };

  const cause = `fan-out ${job.name}: ${fault.cause}`;
  const queueUrl = required(services.env, "DEAD_LETTER_QUEUE_URL");
  await sendDeadLetter(services.sqs, { queueUrl, body: messageFor(job), cause }, transfer.deadline.cleanup);
  services.reporter.report({ result: "failed", cause, ...transfer.from });
  return { job, cause };
}

function faultOf(error: unknown): Fault {
  const kind = error instanceof ConflictError ? "ConflictError" : isLasting(error) ? "LastingError" : "Error";
  return { kind, cause: describeError(error) };
}

function caughtFault(caught: CaughtError | undefined): Fault {
  const kind = caught?.Error === "ConflictError" ? "ConflictError" : "Error";
  const cause = caught?.Cause || caught?.Error || "unknown";
  try {
    // Lambda wraps what a task throws in JSON.
    return { kind, cause: (JSON.parse(cause) as { errorMessage?: string }).errorMessage ?? cause };
  } catch {
    return { kind, cause };
  }
}
