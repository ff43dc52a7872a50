import { PermanentError } from "../lib/contract/errors.ts";

/** The stack is not there, or holds no pipeline that is ready. */
export class NoSuchStackError extends PermanentError {}

/** The call itself is wrong. For the command, that is exit status 2. */
export class UsageError extends Error {
  override name = "UsageError";
}

/** Says what a write has left behind in S3, so it is reported even when the run is stopping. */
export class UnfinishedWriteError extends Error {}

/** Every other object would fail in the same way, so the run ends. */
export class FatalError extends Error {}
