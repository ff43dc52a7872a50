import { keyLoader } from "../../lib/aws/secrets.ts";
import { unlessDenied } from "../../lib/contract/aws-errors.ts";
import type { OutputBuckets } from "./deployment.ts";

const loaded = new Map<string, Promise<Buffer | undefined>>();

/** The key behind the outputs' source ids, if we may read it. Without it, uploads are told apart by size and time. */
export async function hashKeyOf({ outputs, connection }: OutputBuckets): Promise<Buffer | undefined> {
  const secret = outputs?.SourceHashSecretArn;
  if (!secret) return undefined;
  const load = (): Promise<Buffer> => keyLoader(secret, connection, (value) => value)();
  const key = loaded.get(secret) ?? load().catch(unlessDenied);
  loaded.set(secret, key);
  return key;
}
