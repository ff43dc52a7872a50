/** What passes from one task to the next. Step Functions keeps it for 90 days, so it says nothing about content. */
import type { Uploader } from "../../lib/contract/receipt.ts";
import type { Address } from "../../lib/contract/routing.ts";
import type { Upload } from "../../lib/provenance/upload-id.ts";
import type { Multipart } from "../../lib/transfer/ranged-writer.ts";

/** One execution's task: to convert one upload. */
export interface Job extends Address {
  readonly name: string;
  readonly sourceId: string;
  /** The uploader, for the receipt, if the event named one. */
  readonly uploader?: Uploader;
  /** The upload, for a failure's receipt. Absent if a version before 0.4 began the job. */
  readonly upload?: Pick<Upload, "version" | "size" | "modifiedMs">;
  /** The receipt of the output that it replaces. */
  readonly knownReceipt?: string;
  /** How many multipart uploads the job has begun. */
  readonly round: number;
  /** The job has completed no multipart upload without an intent. Up to version 0.4, `Finish` did. */
  readonly storesIntents?: boolean;
}

export interface CaughtError {
  readonly Error: string;
  readonly Cause?: string;
}

export interface JobState {
  readonly job: Job;
  /** The rest of the multipart upload's details are in the job file. */
  readonly multipart?: Pick<Multipart, "id">;
  readonly runs?: number[];
  readonly run?: number;
  readonly error?: CaughtError;
  readonly mapError?: CaughtError;
  readonly cause?: string;
}

/** An execution that version 0.1 started calls the source's digest `uploadId`, and has all of `multipart` here. */
export function upgradeJob({ uploadId, ...job }: Job & { uploadId?: string }): Job {
  return { ...job, sourceId: uploadId ?? job.sourceId };
}

export function upgradeMultipart(multipart: object): Multipart {
  const old = multipart as Multipart & { source: { uploadId: string } };
  return {
    ...old,
    source: { ...old.source, digest: old.source.uploadId },
    plan: { ...old.plan, direction: "encrypt" },
  };
}
