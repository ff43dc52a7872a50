import { DamagedError, MissingKeyError } from "../../lib/cipher/cipher.ts";
import { ArchivedError, ConflictError, LastingError, SignInError } from "../../lib/contract/errors.ts";
import type { ReaderErrorCode } from "./types.ts";

export function withCode(code: ReaderErrorCode, error: unknown): unknown {
  return Object.assign(error as Error, { code });
}

/** Gives an error of ours its `code`. AWS's own pass through. */
export function rethrowWithCode(error: unknown): never {
  const code = codeOf(error);
  throw code ? withCode(code, error) : error;
}

function codeOf(error: unknown): ReaderErrorCode | undefined {
  if (error instanceof SignInError) return undefined;
  if (error instanceof MissingKeyError) return "NO_KEY";
  if (error instanceof DamagedError) return "DAMAGED";
  if (error instanceof ConflictError) return "NOT_FOUND";
  return error instanceof LastingError || error instanceof ArchivedError ? "UNSUPPORTED" : undefined;
}
