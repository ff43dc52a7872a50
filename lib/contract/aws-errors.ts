/** Classifies and describes AWS's errors. This is the only file that reads their text. */

import { ConflictError, PermanentError, SignInError } from "./errors.ts";
import { describeUnexpected, isUnexpected } from "./unexpected.ts";

interface AwsError extends Error {
  readonly $metadata?: { readonly httpStatusCode?: number; readonly attempts?: number };
  readonly code?: string;
  /** Added by our clients: the call that failed. */
  readonly operation?: string;
}

const TRANSIENT_STATUSES = [408, 409, 412, 429];
const UNREACHABLE = ["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN", "ENETUNREACH", "EHOSTUNREACH"];
const TRANSIENT_CODES = /Timeout|Throttl|TooManyRequests|LimitExceeded|Expired|Skewed|BadDigest|IncompleteBody/;

/** Services other than S3 have no code of their own for this. A function that was frozen in mid-request meets it. */
const CLOCK_SKEW = /^Signature (expired|not yet current)/;

const ACCESS_DENIED = "access denied; check the IAM permissions, the resource's policy and its KMS key's policy";
const EXPIRED = "the AWS credentials have expired; sign in again";
const UNKNOWN_CREDENTIALS = "AWS does not know these credentials; check the profile, or the keys in the environment";
const NO_REGION = "no AWS region is set, in AWS_REGION or in the profile";
const SSE_C = "the object is most likely stored under a customer-provided key (SSE-C); upload it without one";
const ADVICE: Readonly<Record<string, string>> = {
  AccessDenied: ACCESS_DENIED,
  AccessDeniedException: ACCESS_DENIED,
  "HTTP 403": ACCESS_DENIED,
  ExpiredToken: EXPIRED,
  ExpiredTokenException: EXPIRED,
  InvalidAccessKeyId: UNKNOWN_CREDENTIALS,
  InvalidClientTokenId: UNKNOWN_CREDENTIALS,
  UnrecognizedClientException: UNKNOWN_CREDENTIALS,
  DisabledException: "the KMS key is disabled; enable it, then retry",
  KMSInvalidStateException: "the KMS key is disabled or awaiting deletion; bring it back, then retry",
  InvalidObjectState: "the object is archived; restore it, then retry",
};

export function httpStatus(error: unknown): number | undefined {
  return (error as AwsError).$metadata?.httpStatusCode;
}

export function isNamed(error: unknown, name: string): boolean {
  return error instanceof Error && error.name === name;
}

/** S3 refuses with 403, and other services with 400. Credentials that are no good are another matter. */
export function isDenied(error: unknown): boolean {
  return (httpStatus(error) === 403 || httpStatus(error) === 400) && isPermanent(error) && !hitsEveryRequest(error);
}

/** Turns a denial into undefined, for a request that not every caller is allowed. */
export function unlessDenied(error: unknown): undefined {
  if (!isDenied(error)) throw error;
}

export function isSignInRefused(error: unknown): boolean {
  return error instanceof Error && [EXPIRED, UNKNOWN_CREDENTIALS].includes(ADVICE[error.name] ?? "");
}

/** Whether the next request would fail too, whatever it was about. */
export function hitsEveryRequest(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  const isBadSignIn = isSignInRefused(error) || error instanceof SignInError;
  return isBadSignIn || error.name === "RequestTimeTooSkewed" || UNREACHABLE.includes((error as AwsError).code ?? "");
}

/** Whether S3 turned down the only try of a request, which therefore did nothing. */
export function wasRefused(error: unknown): boolean {
  const { httpStatusCode: status = 0, attempts = 1 } = (error as AwsError).$metadata ?? {};
  return status > 300 && status < 500 && attempts === 1;
}

export function isPermanent(error: unknown): boolean {
  if (error instanceof PermanentError) return true;
  const status = httpStatus(error) ?? 0;
  if (status <= 300 || status >= 500 || TRANSIENT_STATUSES.includes(status)) return false;
  return !TRANSIENT_CODES.test(codeOf(error)) && !CLOCK_SKEW.test((error as Error).message);
}

export function isRegionMissing(error: unknown): boolean {
  return error instanceof Error && error.message === "Region is missing";
}

/** CloudFormation has one code for every bad request. */
export function isNoSuchStack(error: unknown): boolean {
  return error instanceof Error && error.message.includes("does not exist");
}

/** MinIO's answer to a copied part, in a multipart upload that asked for a checksum. */
export function isChecksumMissing(error: unknown): boolean {
  return isNamed(error, "InvalidArgument") && (error as Error).message.includes("checksum missing");
}

/** The SDK has tried every source of credentials, and none had any. */
export function isOutOfCredentialSources(error: Error): boolean {
  return error.message.startsWith("Could not load credentials from any");
}

/** For a request that we can do without. It rethrows only an error that another try could fix. */
export function unlessPermanent(error: unknown): undefined {
  if (!isPermanent(error)) throw error;
}

/** For conditional requests. S3 answers 404 when the object or upload that a condition names has gone. */
export function isLostRace(error: unknown): boolean {
  return [404, 409, 412].includes(httpStatus(error) ?? 0) && !isNamed(error, "NoSuchBucket");
}

export function rethrowAsConflict(error: unknown): never {
  throw isLostRace(error) ? new ConflictError(describeError(error)) : error;
}

/** One line that is safe to log. Errors themselves are not: the SDK attaches response bodies to them. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  if (error.name === "AbortError" && error.cause) return describeError(error.cause);
  if (isRegionMissing(error)) return NO_REGION;
  const { operation } = error as AwsError;
  return operation ? `${operation}: ${causeOf(error)}` : causeOf(error);
}

function causeOf(error: AwsError): string {
  // A JSON parser quotes its input, which may be a secret.
  if (error.name === "SyntaxError" && error.operation) return "the response could not be parsed";
  if (isUnexpected(error)) return describeUnexpected(error);
  const message = error.message.split("\n")[0] || (error.code ?? error.name);
  if ((httpStatus(error) ?? 0) < 300) return message;
  const code = codeOf(error);
  const isSseC =
    code === "HTTP 400" ? error.operation?.startsWith("HeadObject") : /form of Server Side Enc/.test(message);
  if (isSseC) return `${code}: ${SSE_C}`;
  const detail = message.startsWith("Unknown") ? undefined : message;
  return [code, ADVICE[code], detail].filter(Boolean).join(": ");
}

/** The response to a HEAD has no body, and so no error code. */
function codeOf(error: unknown): string {
  const { name } = error as AwsError;
  return /^(Unknown|\d)/.test(name) ? `HTTP ${httpStatus(error)}` : name;
}
