/** A running job's object in the work bucket: what its tasks share that cannot go in Step Functions state. */

import { DeleteObjectCommand, PutObjectCommand, type S3Client } from "@aws-sdk/client-s3";
import * as v from "valibot";
import { MiB } from "../../lib/contract/byte-count.ts";
import type { Address } from "../../lib/contract/routing.ts";
import type { Provenance } from "../../lib/provenance/provenance.ts";
import { ADDRESS, PROVENANCE, wholeNumber } from "../../lib/receipts/schemas.ts";
import { type JsonKind, readJson } from "../../lib/transfer/json.ts";
import type { Multipart } from "../../lib/transfer/ranged-writer.ts";
import type { Fault } from "./faults.ts";

export interface JobContents {
  readonly multipartId: string;
  /** Absent only if version 0.1 began the job. */
  readonly multipart?: Multipart;
  readonly ticket: string;
  /** For the intent. Absent if a version up to 0.4 began the multipart upload. */
  readonly provenance?: Provenance;
  /** A Distributed Map reports only that a worker failed, so the worker stores the reason here. */
  readonly fault?: Fault;
}

const LAYOUT = v.object({ headerSize: wholeNumber, chunkSize: wholeNumber, tagSize: wholeNumber });

const A_JOB_FILE: JsonKind<JobContents> = {
  name: "a job file",
  schema: v.object({
    multipartId: v.string(),
    multipart: v.optional(
      v.object({
        id: v.string(),
        source: v.object({ ...ADDRESS, etag: v.string(), size: wholeNumber, digest: v.string() }),
        condition: v.union([v.object({ IfMatch: v.string() }), v.object({ IfNoneMatch: v.literal("*") })]),
        plan: v.object({
          direction: v.picklist(["encrypt", "decrypt"]),
          layout: LAYOUT,
          sourceLayout: v.optional(LAYOUT),
          ...v.entriesFromList(["size", "partSize", "partCount", "partsPerRun", "runCount"], wholeNumber),
        }),
      }),
    ),
    ticket: v.string(),
    provenance: v.optional(PROVENANCE),
    fault: v.optional(v.object({ kind: v.picklist(["ConflictError", "LastingError", "Error"]), cause: v.string() })),
  }),
  // Room for an age header with as many recipients as it holds.
  maxBytes: 8 * MiB,
};

export class JobFile {
  readonly #s3: S3Client;
  readonly #location: { Bucket: string; Key: string };
  readonly #options: { abortSignal: AbortSignal };

  constructor(s3: S3Client, { bucket, key }: Address, abortSignal: AbortSignal) {
    this.#s3 = s3;
    this.#location = { Bucket: bucket, Key: key };
    this.#options = { abortSignal };
  }

  async write(contents: JobContents, ifMatch?: string): Promise<void> {
    const command = new PutObjectCommand({ ...this.#location, Body: JSON.stringify(contents), IfMatch: ifMatch });
    await this.#s3.send(command, this.#options);
  }

  /** Returns undefined once that multipart upload is over. */
  async read(multipartId: string | undefined): Promise<{ contents: JobContents; etag?: string } | undefined> {
    const { Bucket: bucket, Key: key } = this.#location;
    const found = await readJson(this.#s3, { bucket, key }, A_JOB_FILE, this.#options.abortSignal);
    return found && found.value.multipartId === multipartId ? { contents: found.value, etag: found.etag } : undefined;
  }

  /** Keeps the first fault that ends the job. The condition stops a late worker from bringing the file back. */
  async noteFault(multipartId: string | undefined, fault: Fault): Promise<void> {
    const file = await this.read(multipartId);
    if (file && (file.contents.fault?.kind ?? "Error") === "Error") {
      await this.write({ ...file.contents, fault }, file.etag);
    }
  }

  async delete(): Promise<void> {
    await this.#s3.send(new DeleteObjectCommand(this.#location), this.#options);
  }
}
