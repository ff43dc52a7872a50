/** The state machine's tasks. Each takes the state and returns the next one. */

import { SendMessageCommand } from "@aws-sdk/client-sqs";
import { sendDeadLetter } from "../../lib/aws/sqs.ts";
import type { Ranged } from "../../lib/cipher/cipher.ts";
import { describeError } from "../../lib/contract/aws-errors.ts";
import { isSelfCheck, type SelfCheck } from "../../lib/contract/checks.ts";
import { ConflictError, PermanentError } from "../../lib/contract/errors.ts";
import { messageFor } from "../../lib/contract/messages.ts";
import { routeFor } from "../../lib/contract/routing.ts";
import type { TaskState } from "../../lib/contract/state-machine.ts";
import { required } from "../../lib/contract/variables.ts";
import type { Upload } from "../../lib/provenance/upload-id.ts";
import type { NewOutput } from "../../lib/receipts/contents.ts";
import { recordDoubt } from "../../lib/receipts/history.ts";
import { newReceiptId } from "../../lib/receipts/ids.ts";
import { abortingOnFailure, abortMultipart } from "../../lib/transfer/multipart.ts";
import { partsOfRun, planParts } from "../../lib/transfer/plan.ts";
import { completeParts, completionOf, type Multipart, uploadParts } from "../../lib/transfer/ranged-writer.ts";
import { abortUnlessIntended, intend } from "../commit/deliver-once/protocol.ts";
import type { Delivery } from "../commit/delivery.ts";
import { confirmUpload } from "../commit/observe.ts";
import type { ObjectOutcome } from "../commit/run.ts";
import { MAX_ROUNDS, run, skipped, type Writer } from "../commit/run.ts";
import { beginRangedOutput, beginWriting, type Writing, writeUpTo } from "../commit/write.ts";
import { type Invocation, withDeadline } from "../runtime/deadline.ts";
import { deliveryOf, type Worker } from "../runtime/delivery.ts";
import { recordFinalFailure } from "../runtime/final-failure.ts";
import { causeIn, type Route } from "../runtime/routes.ts";
import { checkSelf } from "../runtime/self-check.ts";
import type { Services } from "../runtime/services.ts";
import { type Fault, faultOf, taskFault, workerFault } from "./faults.ts";
import type { JobContents } from "./job-file.ts";
import { JobFile } from "./job-file.ts";
import { listParts } from "./list-parts.ts";
import { type Job, type JobState, upgradeJob, upgradeMultipart } from "./state.ts";

export interface TaskInput {
  readonly step: TaskState;
  readonly state: JobState;
}

export type TaskHandler = (input: TaskInput | SelfCheck, invocation?: Invocation) => Promise<object>;

interface Task extends JobState {
  readonly services: Services;
  readonly route?: Route;
  readonly caller: Worker;
  readonly jobFile: JobFile;
}

const REPLACED = skipped("replaced by a newer upload");

const TASKS = { Begin: begin, EncryptRun: convertRun, Finish: finish, Abort: abort };

export function taskHandler(services: Services): TaskHandler {
  const bucket = required(services.env, "WORK_BUCKET");
  return (input, invocation) =>
    withDeadline(invocation, async (deadline) => {
      if (isSelfCheck(input)) return checkSelf(services, input, deadline);
      const { step, state } = input;
      const job = upgradeJob(state.job);
      const caller: Worker = {
        from: { bucket: job.bucket, key: job.key },
        deadline,
        writerId: job.name,
        knownReceipt: job.knownReceipt,
        uploaderOf: (upload) => (isUploadOf(job, upload) ? job.uploader : undefined),
        withMemory: (_mib, task) => task(),
      };
      const route = routeFor(services.routes, job.key);
      const jobFile = new JobFile(services.s3, { bucket, key: job.name }, deadline.cleanup);
      try {
        return await TASKS[step]({ ...state, job, services, route, caller, jobFile });
      } catch (error) {
        // The state machine branches on the name, and records all that an error carries.
        const { kind, cause } = faultOf(error);
        throw Object.assign(new Error(cause), { name: kind });
      }
    });
}

async function deliveryFor({ services, route, caller }: Task): Promise<Delivery> {
  if (!route) throw new PermanentError("no route takes this name any more");
  return deliveryOf(services, route, caller);
}

function isUploadOf(job: Job, { key, id, digest }: Upload): boolean {
  return key === job.key && [id, digest].includes(job.sourceId);
}

/**
 * Runs the commit rule. To write, it opens a multipart upload for the workers to fill, or does serial work by itself.
 */
async function begin(task: Task): Promise<JobState> {
  const { job, services, route } = task;
  const delivery = await deliveryFor(task);
  if (task.multipart) await abortMultipart(delivery, task.multipart.id);
  let next: JobState | undefined;
  const write: Writer = async (step) => {
    if (!isUploadOf(job, step.upload)) return REPLACED;
    if (delivery.deliverOnce && job.round > 0 && !job.storesIntents) return doubtOlderJob(delivery, step.upload);
    const writing = await beginWriting(delivery, step);
    if (writing.conversion.kind === "serial") return (await writeUpTo(Infinity, delivery, writing)) as NewOutput;
    next = await shareOut(task, delivery, writing, writing.conversion);
    return { result: "fanned out", execution: job.name };
  };
  const { outcome, failure, isUnseen } = await run(delivery, write);
  if (failure && failure.step !== "remove") throw failure.error;
  if (next) return next;

  // Back in the queue, a newer upload merges with its own event into one execution, and a failed DELETE or HEAD is
  // retried.
  if (outcome === REPLACED || failure || (isUnseen && job.upload?.version)) {
    const message = { QueueUrl: required(services.env, "QUEUE_URL"), MessageBody: messageAbout(job) };
    await services.sqs.send(new SendMessageCommand(message), { abortSignal: delivery.deadline.work });
  }
  if (outcome) services.reporter.report({ ...outcome, route: route?.name, ...delivery.from });
  return { job };
}

/** An earlier version ran this job's last round, and may have completed an output that has since been collected. */
async function doubtOlderJob(delivery: Delivery, upload: Upload): Promise<ObjectOutcome> {
  const since = new Date(upload.modifiedMs).toISOString();
  const cause = `it may have been delivered; ask the partner whether they got ${delivery.to.key} at ${since} or later`;
  await delivery.raiseDoubt(upload, cause);
  const { receipts, route } = delivery;
  if (receipts) await recordDoubt(receipts, { id: newReceiptId(upload.id), route: route.name, upload, cause });
  return skipped("may have been delivered");
}

async function shareOut(
  { job, jobFile }: Task,
  delivery: Delivery,
  writing: Writing,
  ranged: Ranged,
): Promise<JobState> {
  if (job.round === MAX_ROUNDS) throw new PermanentError(`the output changed during ${MAX_ROUNDS} attempts in a row`);
  const multipart = await beginRangedOutput(delivery, writing, planParts(ranged, writing.upload.size));
  const { id, plan } = multipart;
  const contents = { multipartId: id, multipart, ticket: ranged.ticket(), provenance: writing.provenance };
  await abortingOnFailure(delivery, id, () => jobFile.write(contents));
  const runs = Array.from({ length: plan.runCount }, (_, run) => run);
  return { job: { ...job, round: job.round + 1, storesIntents: true }, multipart: { id }, runs };
}

async function convertRun(task: Task): Promise<object> {
  const { run = 0, jobFile } = task;
  try {
    const delivery = await deliveryFor(task);
    const { multipart, ticket } = await readJob(task);
    const conversion = await delivery.cipher.resume(ticket);
    if (conversion?.direction !== multipart.plan.direction) {
      throw new ConflictError("the key that the job began with is gone");
    }
    await uploadParts(delivery, multipart, conversion, partsOfRun(multipart.plan, run));
    return {};
  } catch (error) {
    await jobFile.noteFault(task.multipart?.id, faultOf(error)).catch(warning(task));
    throw error;
  }
}

/** The next task is `begin` again, which gives the output its receipt. Under `deliverOnce`, it also completes it. */
async function finish(task: Task): Promise<JobState> {
  const delivery = await deliveryFor(task);
  const { multipart, provenance } = await readJob(task);
  const completion = completionOf(multipart, await listParts(delivery, multipart));
  if (!delivery.deliverOnce) {
    await confirmUpload(delivery, multipart.source);
    await completeParts(delivery, completion);
  } else if (provenance?.receiptId) {
    const output = { ...delivery.to, size: completion.MpuObjectSize, modifiedMs: Date.now(), provenance, findings: {} };
    await intend(delivery, multipart.source, output, completion, { completesAtOnce: false });
  } else {
    // The output's receipt id is unknown, so it can have no intent. Its multipart upload is still open, so `begin` can
    // start again.
    return { job: { ...task.job, storesIntents: true }, multipart: task.multipart };
  }
  // The work is done, so nothing has failed if this is left to the work bucket's lifecycle rule.
  await task.jobFile.delete().catch(warning(task));
  return { job: task.job };
}

/** Cleans up. After a conflict the job begins again; after anything else it becomes a dead letter. */
async function abort(task: Task): Promise<JobState> {
  const { job, multipart, error, mapError, jobFile } = task;
  const warn = warning(task);
  const file = mapError && (await jobFile.read(multipart?.id).catch(warn));
  const fault = mapError ? workerFault(mapError, file?.contents.fault) : taskFault(error);
  const delivery = await deliveryFor(task).catch(warn);
  if (multipart && delivery) await abortUnlessIntended(delivery, delivery.from, multipart.id);
  const cause = fault.kind === "ConflictError" ? undefined : await giveUp(task, fault);
  // The job file is deleted last, since it holds the cause that another try of this task would need.
  await jobFile.delete().catch(warn);
  // If a worker failed, `Finish` never ran.
  return { job: mapError ? { ...job, storesIntents: true } : job, cause };
}

/** Returns the cause, as the dead letter gives it. */
async function giveUp({ job, services, route, caller }: Task, fault: Fault): Promise<string> {
  const read = job.upload && { ...caller.from, ...job.upload, id: job.sourceId, uploader: job.uploader };
  await recordFinalFailure(services, caller, read, fault.cause);
  const cause = causeIn(route, `fan-out ${job.name}: ${fault.cause}`);
  const queueUrl = required(services.env, "DEAD_LETTER_QUEUE_URL");
  const reads = job.upload ? [{ key: job.key, ...job.upload, step: "fan-out" }] : [];
  const letter = { queueUrl, body: messageAbout(job), cause, reads, route: route?.name };
  await sendDeadLetter(services.sqs, letter, caller.deadline.cleanup);
  services.reporter.report({ result: "failed", cause, route: route?.name, bucket: job.bucket, key: job.key });
  return cause;
}

function messageAbout({ bucket, key, upload }: Job): string {
  return messageFor({ bucket, key, upload: { version: upload?.version } });
}

function warning({ services, job: { bucket, key }, route }: Task): (failure: unknown) => undefined {
  return (failure) => void services.reporter.warn(describeError(failure), { bucket, key, route: route?.name });
}

async function readJob({ multipart, jobFile }: Task): Promise<JobContents & { multipart: Multipart }> {
  const file = await jobFile.read(multipart?.id);
  if (!file || !multipart) throw new ConflictError("the job's multipart upload has been completed or aborted");
  return { ...file.contents, multipart: file.contents.multipart ?? upgradeMultipart(multipart) };
}
