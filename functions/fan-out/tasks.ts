/** The state machine's tasks. Each takes the state and returns the next one. */
import { SendMessageCommand } from "@aws-sdk/client-sqs";
import type { Ranged } from "../cipher/cipher.ts";
import { outputHeaders } from "../commit/headers.ts";
import { accountFor, MAX_ROUNDS, settle, type Work } from "../commit/run.ts";
import { writeOutput } from "../commit/write.ts";
import { describeError } from "../contract/aws-errors.ts";
import { ConflictError, LastingError } from "../contract/errors.ts";
import { messageFor } from "../contract/messages.ts";
import { routeFor } from "../contract/routing.ts";
import { required } from "../contract/variables.ts";
import { sourceIdOf } from "../provenance/upload-id.ts";
import { type Invocation, withDeadline } from "../runtime/deadline.ts";
import { beginConversion, type RoutedTransfer, recordFailure, transferOf, type Upload } from "../runtime/delivery.ts";
import { causeIn, type Route } from "../runtime/routes.ts";
import type { Services } from "../runtime/services.ts";
import { sendDeadLetter } from "../runtime/sqs.ts";
import type { Deadline, Transfer } from "../transfer/destination.ts";
import { abortingOnFailure, abortUpload } from "../transfer/multipart.ts";
import { partsOfRun, planParts } from "../transfer/plan.ts";
import { commitParts, type Multipart, openMultipart, uploadParts } from "../transfer/ranged-writer.ts";
import type { TaskState } from "./definition.ts";
import { faultOf, taskFault, workerFault } from "./faults.ts";
import { JobFile } from "./job-file.ts";
import { listParts } from "./list-parts.ts";
import { type State, upgradeJob, upgradeMultipart } from "./state.ts";

export interface TaskInput {
  readonly step: TaskState;
  readonly state: State;
}

export type TaskHandler = (input: TaskInput, invocation?: Invocation) => Promise<object>;

interface Task extends State {
  readonly services: Services;
  readonly upload: Upload;
  readonly route?: Route;
  readonly deadline: Deadline;
  readonly jobFile: JobFile;
}

const TASKS = { Begin: begin, EncryptRun: convertRun, Finish: finish, Abort: abort };

export function taskHandler(services: Services): TaskHandler {
  const bucket = required(services.env, "WORK_BUCKET");
  return ({ step, state }, invocation) =>
    withDeadline(invocation, async (deadline) => {
      const job = upgradeJob(state.job);
      const upload = { bucket: job.bucket, key: job.key, uploaderOf: () => undefined };
      const route = routeFor(services.routes, job.key);
      const jobFile = new JobFile(services.s3, { bucket, key: job.name }, deadline.cleanup);
      try {
        return await TASKS[step]({ ...state, job, services, upload, route, deadline, jobFile });
      } catch (error) {
        // The state machine branches on the name, and records all that an error carries.
        const { kind, cause } = faultOf(error);
        throw Object.assign(new Error(cause), { name: kind });
      }
    });
}

async function transferFor({ services, route, upload, deadline, job }: Task): Promise<RoutedTransfer> {
  if (!route) throw new LastingError("no route takes this name any more");
  // The job's uploader is that of the upload that it was started for, and of no later one.
  const hashKey = await services.hashKeyIn(job.uploader && (await route.settings()).hashSecret);
  const uploaderOf: Upload["uploaderOf"] = (source) =>
    sourceIdOf(source, hashKey) === job.sourceId ? job.uploader : undefined;
  return transferOf(services, route, { ...upload, uploaderOf }, deadline, job.name);
}

/** Opens an upload for the workers to fill. Serial work cannot be shared out, so this task does it all. */
async function begin(task: Task): Promise<State> {
  const { job, services, route } = task;
  const transfer = await transferFor(task);
  let next: State | undefined;
  let needsAnotherLook = false;
  const { isSourceKept, ...outcome } = await settle(transfer, async (work) => {
    if (work.source.key !== job.key || (job.sourceId !== work.sourceId && job.sourceId !== work.source.digest)) {
      needsAnotherLook = true;
      return { result: "skipped", reason: "replaced by a newer upload" };
    }
    const conversion = await beginConversion(transfer, work.source);
    if (conversion.kind === "serial" || work.need === "receipt") {
      return void (await writeOutput(transfer, work, conversion, transfer.serialLimitBytes));
    }
    next = await shareOut(task, transfer, work, conversion);
    return { result: "fanned out", execution: job.name };
  });
  if (next) return next;

  // Through the queue, a newer upload meets its own event and gets one execution, and a removal is tried again.
  if (needsAnotherLook || isSourceKept) {
    const message = { QueueUrl: required(services.env, "QUEUE_URL"), MessageBody: messageFor(job) };
    await services.sqs.send(new SendMessageCommand(message), { abortSignal: transfer.deadline.work });
  }
  services.reporter.report({ ...outcome, route: route?.name, ...transfer.from });
  return { job };
}

async function shareOut({ job, jobFile }: Task, transfer: Transfer, work: Work, conversion: Ranged): Promise<State> {
  if (job.round === MAX_ROUNDS) throw new LastingError(`the output changed under ${MAX_ROUNDS} attempts in a row`);
  await accountFor(transfer, work.output);
  const headers = outputHeaders(transfer, work, conversion);
  const multipart = await openMultipart(transfer, work, headers, planParts(conversion, work.source.size));
  const { id, plan } = multipart;
  await abortingOnFailure(transfer, id, () =>
    jobFile.write({ multipartId: id, multipart, ticket: conversion.ticket() }),
  );
  const runs = Array.from({ length: plan.runCount }, (_, run) => run);
  return { job: { ...job, round: job.round + 1 }, multipart: { id }, runs };
}

async function convertRun(task: Task): Promise<object> {
  const { run = 0, jobFile } = task;
  try {
    const transfer = await transferFor(task);
    const { multipart, ticket } = await readJob(task);
    const conversion = await transfer.cipher.resume(ticket);
    if (conversion?.direction !== multipart.plan.direction) {
      throw new ConflictError("the key that the job began with is gone");
    }
    await uploadParts(transfer, multipart, conversion, partsOfRun(multipart.plan, run));
    return {};
  } catch (error) {
    await jobFile.noteFault(task.multipart?.id, faultOf(error)).catch(warning(task));
    throw error;
  }
}

/** The next task is `begin` again, which gives the output its receipt. */
async function finish(task: Task): Promise<State> {
  const transfer = await transferFor(task);
  const { multipart } = await readJob(task);
  await commitParts(transfer, multipart, await listParts(transfer, multipart));
  await task.jobFile.delete();
  return { job: task.job };
}

/** Cleans up. After a conflict the job begins again; after anything else it becomes a dead letter. */
async function abort(task: Task): Promise<State> {
  const { job, multipart, error, mapError, services, upload, route, deadline, jobFile } = task;
  const warn = warning(task);
  const file = mapError && (await jobFile.read(multipart?.id).catch(warn));
  const fault = mapError ? workerFault(mapError, file?.contents.fault) : taskFault(error);
  const transfer = await transferFor(task).catch(warn);
  if (multipart && transfer) await abortUpload(transfer, multipart.id);
  await jobFile.delete().catch(warn);
  if (fault.kind === "ConflictError") return { job };

  await recordFailure(services, transfer?.upload ?? upload, fault.cause, deadline);
  const cause = causeIn(route, `fan-out ${job.name}: ${fault.cause}`);
  const queueUrl = required(services.env, "DEAD_LETTER_QUEUE_URL");
  await sendDeadLetter(services.sqs, { queueUrl, body: messageFor(job), cause }, deadline.cleanup);
  services.reporter.report({ result: "failed", cause, route: route?.name, bucket: job.bucket, key: job.key });
  return { job, cause };
}

function warning({ services, job: { bucket, key }, route }: Task): (failure: unknown) => undefined {
  return (failure) => void services.reporter.warn(describeError(failure), { bucket, key, route: route?.name });
}

async function readJob({ multipart, jobFile }: Task): Promise<{ multipart: Multipart; ticket: string }> {
  const file = await jobFile.read(multipart?.id);
  if (!file || !multipart) throw new ConflictError("the job's upload is over");
  return { multipart: file.contents.multipart ?? upgradeMultipart(multipart), ticket: file.contents.ticket };
}
