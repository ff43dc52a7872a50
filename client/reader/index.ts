/** `bucket-cipher/reader`: opens an output from a program. */
import type { Readable } from "node:stream";
import type { S3Client } from "@aws-sdk/client-s3";
import { accessFor } from "./access.ts";
import { NotFoundError, withCode } from "./errors.ts";
import { checkByteRange, keyringOf, openFound } from "./opened.ts";
import { OutputReader } from "./output-reader.ts";
import { ReadAheadBudget } from "./read-ahead.ts";
import type { OpenedOutput, OpenOutputOptions, ReadOutputOptions } from "./types.ts";

export type { ByteRange, OpenedOutput, OpenOutputOptions, ReaderErrorCode, ReadOutputOptions } from "./types.ts";

/** One read-ahead budget for all calls of `openOutput`, which have no client in common. */
const readAhead = new ReadAheadBudget();

/**
 * Gives an output's plaintext. Some checks come after the last byte, so trust it only once the stream has ended
 * without an error.
 *
 * @example
 * await pipeline(await readOutput({ bucket, key: "report.pdf" }), createWriteStream("report.pdf"));
 */
export async function readOutput(options: ReadOutputOptions): Promise<Readable> {
  if (options.range) checkByteRange(options.range);
  return (await openOutput(options)).read(options.range);
}

/**
 * Finds an output and its key, and describes its plaintext before any of that is read.
 *
 * @example
 * const output = await openOutput({ bucket, key: "table.parquet" });
 * const firstBytes = await output.read({ start: 0, end: 3 });
 */
export async function openOutput(options: OpenOutputOptions): Promise<OpenedOutput> {
  const { bucket, key, versionId } = options;
  const rethrow = (error: unknown): Promise<never> => Promise.reject(withCode(error));
  const keys = await keyringOf(options).catch(rethrow);
  const { s3, secrets, kmsUnwrap } = await accessFor(options.s3 as S3Client | undefined);
  const { signal } = new AbortController();
  const keyring = { ...keys, kmsUnwrap };
  const reader = new OutputReader({ s3, secrets, keyring, readAhead, signal, warn: process.emitWarning });

  const found = await reader.find({ bucket, key, versionId });
  if (!found) return rethrow(new NotFoundError(`there is no s3://${bucket}/${key}`));
  return openFound(reader, found, withCode).catch(rethrow);
}
