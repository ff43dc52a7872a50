import { DamagedError, MissingKeyError } from "../../lib/cipher/cipher.ts";
import { ArchivedError, ConflictError, PermanentError, SignInError } from "../../lib/contract/errors.ts";
import type { ReaderErrorCode } from "./types.ts";

export class NotFoundError extends Error {}

/** A key that the caller gave cannot be read or unlocked. */
export class BadKeyError extends Error {}

/** Gives an error of ours its `code`. AWS's own pass through. */
export function withCode(error: unknown): unknown {
  const code = codeOf(error);
  return code ? Object.assign(error as Error, { code }) : error;
}

export function codeOf(error: unknown): ReaderErrorCode | undefined {
  if (error instanceof SignInError) return undefined;
  if (error instanceof BadKeyError) return "BAD_KEY";
  if (error instanceof MissingKeyError) return "NO_KEY";
  if (error instanceof DamagedError) return "DAMAGED";
  if (error instanceof NotFoundError || error instanceof ConflictError) return "NOT_FOUND";
  return error instanceof PermanentError || error instanceof ArchivedError ? "UNSUPPORTED" : undefined;
}
