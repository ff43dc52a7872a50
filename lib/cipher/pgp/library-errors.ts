/** OpenPGP.js has no error codes. This is the only file that reads the text of its errors. */

/** The library's error texts. The first that matches is taken. */
const REFUSALS = {
  revoked: /revoked/i,
  expired: /expired/i,
  legacy: /too weak|key flags/,
  "wrong passphrase": /Incorrect key passphrase/,
  "unknown algorithm": /Invalid enum value/,
};

export type Refusal = keyof typeof REFUSALS;

export function refusalIn(error: unknown): Refusal | undefined {
  const refusals = Object.keys(REFUSALS) as Refusal[];
  return refusals.find((refusal) => REFUSALS[refusal].test((error as Error).message));
}

/** The library puts each step that failed before the reason, with colons between. It does not always have a reason. */
export function reasonIn(error: unknown): string | undefined {
  return (error as Error).message.split(": ").slice(1).at(-1);
}

/**
 * The library reports a broken installation as it does a bad key. That is no fault of the key's, nor of a message's.
 */
export function rethrowIfOurFault(error: unknown): void {
  const { message = "" } = error as Partial<Error>;
  if (/Cannot find (module|package)|allocation failed/.test(message)) {
    throw new Error(`bucket-cipher's copy of OpenPGP.js cannot run: ${message.split("\n")[0]}`);
  }
}
