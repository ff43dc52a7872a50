import { isUnexpected } from "./unexpected.ts";

/** Trying again cannot help: a person has to act. */
export class PermanentError extends Error {
  // The state machine matches on this name, and running executions keep the definition that they began with.
  override name = "LastingError";
  /** What a user of the command can do about it. The reader and the functions leave this out. */
  readonly advice?: string;

  constructor(message: string, advice?: string) {
    super(message);
    this.advice = advice;
  }
}

/** Its text ends with the AWS CLI's command that restores the object. */
export class ArchivedError extends Error {}

/** No AWS credentials could be obtained. */
export class SignInError extends PermanentError {}

/** The source, the output or the encryption key changed under an attempt, which must start over. */
export class ConflictError extends Error {
  override name = "ConflictError";
}

/** Runs a check or a parser, and puts `subject` in front of any error message. */
export function withErrorPrefix<T>(subject: string, task: () => T, Kind: new (message: string) => Error = Error): T {
  try {
    return task();
  } catch (error) {
    if (isUnexpected(error) && !(error instanceof SyntaxError)) throw error;
    throw new Kind(`${subject}: ${(error as Error).message}`);
  }
}
