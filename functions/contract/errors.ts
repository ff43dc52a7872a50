/** Trying again cannot help: a person has to act. */
export class LastingError extends Error {
  override name = "LastingError";
}

/** The source, the output or the encryption key changed under an attempt, which must start over. */
export class ConflictError extends Error {
  override name = "ConflictError";
}
