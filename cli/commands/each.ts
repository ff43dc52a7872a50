import pMap from "p-map";
import { describeError } from "../../functions/transfer/errors.ts";
import { AlreadyReported, UsageError } from "../terminal/errors.ts";
import { interrupted } from "../terminal/interrupt.ts";
import { complain } from "../terminal/terminal.ts";

export const PARALLEL_OBJECTS = 8;

/** Works on objects side by side. One that fails is named, the others go on, and the command fails at the end. */
export async function forEachObject<T extends { readonly key: string }>(
  objects: readonly T[],
  task: (object: T) => Promise<void>,
): Promise<void> {
  let failure: AlreadyReported | undefined;
  const attempt = async (object: T): Promise<void> => {
    if (interrupted.aborted) return;
    try {
      await task(object);
    } catch (error) {
      if (interrupted.aborted) return;
      if (error instanceof UsageError && objects.length === 1) throw error;
      complain(`${object.key}: ${describeError(error)}`);
      failure = new AlreadyReported();
    }
  };
  await pMap(objects, attempt, { concurrency: PARALLEL_OBJECTS });
  interrupted.throwIfAborted();
  if (failure) throw failure;
}
