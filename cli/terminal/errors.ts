import { FatalError } from "../../client/errors.ts";
import { MissingKeyError } from "../../lib/cipher/cipher.ts";
import { describeError, isRegionMissing } from "../../lib/contract/aws-errors.ts";
import { ArchivedError, PermanentError } from "../../lib/contract/errors.ts";
import { awsCliOptions, wasIdentityGiven } from "./invocation.ts";

/** Fails the command without a further message. */
export class AlreadyReported extends Error {}

const FULL_DISK = ["ENOSPC", "EDQUOT", "EROFS"];

const SYSTEM_ERRORS: Readonly<Record<string, string>> = {
  ENOENT: "no such file or folder; check the path",
  EACCES: "permission denied; check its owner and mode",
  EPERM: "not permitted; check its owner and mode",
  EISDIR: "is a folder; name a file",
  ENOTDIR: "a part of the path is a file, not a folder; choose another path",
  EEXIST: "already exists; choose another path",
  ENOSPC: "no space left on the disk; free some, or write elsewhere",
  EDQUOT: "the disk quota is used up; free some space, or write elsewhere",
  EFBIG: "too large for this file system; write elsewhere",
  EROFS: "the file system is read-only; write elsewhere",
  ENAMETOOLONG: "the name is too long for this file system; choose one with -o",
  ELOOP: "its symbolic links form a loop; fix them",
  EPIPE: "the pipe was closed before all was written; check the command that reads it",
};

/** Describes a failed file operation, under the path that the user gave. */
export function fileError(name: string, error: unknown): unknown {
  const { code = "", syscall, message } = error as NodeJS.ErrnoException;
  const Kind = FULL_DISK.includes(code) ? FatalError : Error;
  return syscall ? Object.assign(new Kind(`${name}: ${SYSTEM_ERRORS[code] ?? message}`), { code }) : error;
}

export async function onFile<T>(name: string, operation: Promise<T>): Promise<T> {
  try {
    return await operation;
  } catch (error) {
    throw fileError(name, error);
  }
}

export function onFileSync<T>(name: string, operation: () => T): T {
  try {
    return operation();
  } catch (error) {
    throw fileError(name, error);
  }
}

/** An error's cause, with the advice that only a user of the command can follow. */
export function explain(error: unknown): string {
  const cause = describeError(error);
  if (error instanceof ArchivedError) return cause + awsCliOptions();
  const advice = adviceOn(error);
  return advice ? `${cause}; ${advice}` : cause;
}

function adviceOn(error: unknown): string | undefined {
  if (isRegionMissing(error)) return "use --region, or --local";
  if (error instanceof PermanentError && error.advice) return error.advice;
  return error instanceof MissingKeyError && !wasIdentityGiven() ? "a private key is given with -i FILE" : undefined;
}
