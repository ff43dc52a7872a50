/** Gives each error that leaves the client a `code`. */
import { describeError, isDenied, isRegionMissing, isSignInRefused } from "../../lib/contract/aws-errors.ts";
import { SignInError } from "../../lib/contract/errors.ts";
import { NoSuchStackError, UnfinishedWriteError, UsageError } from "../errors.ts";
import { codeOf as readerCodeOf } from "../reader/errors.ts";
import type { ClientError, ClientErrorCode } from "./types.ts";

export class BucketCipherError extends Error implements ClientError {
  override name = "BucketCipherError";
  readonly code: ClientErrorCode;
  readonly service?: string;

  constructor(code: ClientErrorCode, message: string, { service, cause }: { service?: string; cause?: unknown } = {}) {
    super(service ? `${service}: ${message}` : message, cause === undefined ? {} : { cause });
    this.code = code;
    this.service = service;
    if (code === "ABORT_ERR") this.name = "AbortError";
  }
}

/** Carries an error of the caller's own stream past our handling. */
export class BodyError extends Error {}

export function publicError(error: unknown, signal?: AbortSignal): unknown {
  if (error instanceof BucketCipherError) return error;
  if (error instanceof BodyError) return error.cause;
  if (signal?.aborted) return new BucketCipherError("ABORT_ERR", "it was aborted", { cause: signal.reason });
  const { service, name, cause } = error as Partial<ClientError>;
  return new BucketCipherError(codeOf(error), describeError(error), {
    service: error instanceof NoSuchStackError ? "CloudFormation" : (service ?? (cause as ClientError)?.service),
    // A JSON parser quotes its input, which may be a secret.
    cause: name === "SyntaxError" ? undefined : error,
  });
}

function codeOf(error: unknown): ClientErrorCode {
  if (error instanceof UsageError || error instanceof RangeError || isRegionMissing(error)) return "INVALID_ARGUMENT";
  if (error instanceof NoSuchStackError) return "NO_STACK";
  if (error instanceof UnfinishedWriteError) return "IN_DOUBT";
  if (error instanceof SignInError || isSignInRefused(error)) return "NO_CREDENTIALS";
  if (isDenied(error)) return "ACCESS_DENIED";
  return readerCodeOf(error) ?? "REQUEST_FAILED";
}
