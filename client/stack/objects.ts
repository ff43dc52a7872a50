import { isDenied } from "../../lib/contract/aws-errors.ts";
import type { Address } from "../../lib/contract/routing.ts";
import { identify, type Upload } from "../../lib/provenance/upload-id.ts";
import { head, type StoredObject } from "../../lib/transfer/head.ts";
import { type Listed, list } from "../../lib/transfer/list.ts";
import type { Deployment, OutputBuckets } from "./deployment.ts";

/** To someone who may list only a prefix, S3 denies a HEAD of a name that is not there. A listing then tells. */
export async function findObject(buckets: OutputBuckets, address: Address): Promise<StoredObject | undefined> {
  try {
    return await head(buckets.s3, address, buckets.signal);
  } catch (error) {
    if (isDenied(error) && (await isProvablyAbsent(buckets, address))) return undefined;
    throw error;
  }
}

export function isProvablyAbsent(buckets: OutputBuckets, address: Address): Promise<boolean> {
  return listedAt(buckets, address).then(
    (listed) => !listed,
    () => false,
  );
}

/** The upload that has this name in the inbox now. */
export async function findUpload(deployment: Deployment, key: string): Promise<Upload | undefined> {
  const found = await findObject(deployment, { bucket: deployment.outputs.InboxBucket, key });
  return found && identify(found, await deployment.hashKey());
}

/** A name comes before all others that start with it. */
export async function listedAt({ s3, signal }: OutputBuckets, address: Address): Promise<Listed | undefined> {
  for await (const first of list(s3, address, signal)) return first.key === address.key ? first : undefined;
  return undefined;
}
