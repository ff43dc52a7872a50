import { isDenied } from "../../lib/contract/aws-errors.ts";
import type { Address } from "../../lib/contract/routing.ts";
import { identify, type Upload } from "../../lib/provenance/upload-id.ts";
import { head, type StoredObject } from "../../lib/transfer/head.ts";
import { type Listed, list } from "../../lib/transfer/list.ts";
import type { Deployment, OutputBuckets } from "./deployment.ts";

/** An object can appear and vanish between a denied HEAD and the listing after it, so both are tried again. */
const MAX_DENIALS = 3;

/** HEADs an object. A caller who may list only a prefix gets 403 for a missing name, so a listing settles that. */
export async function findObject(
  buckets: OutputBuckets,
  address: Address,
  options?: { readonly withChecksum: boolean },
): Promise<StoredObject | undefined> {
  for (let denials = 1; ; denials++) {
    try {
      return await head(buckets.s3, address, buckets.signal, options);
    } catch (error) {
      if (!isDenied(error) || address.versionId !== undefined || denials === MAX_DENIALS) throw error;
      if (!(await listedAt(buckets, address).catch(() => Promise.reject(error)))) return undefined;
    }
  }
}

/** The upload that has this name in the inbox now. */
export async function findUpload(deployment: Deployment, key: string): Promise<Upload | undefined> {
  const found = await findObject(deployment, { bucket: deployment.outputs.InboxBucket, key });
  return found && identify(found, await deployment.hashKey());
}

/** Lists one name. It sorts before all others that start with it, so one result is enough. */
export async function listedAt({ s3, signal }: OutputBuckets, address: Address): Promise<Listed | undefined> {
  for await (const first of list(s3, address, signal)) return first.key === address.key ? first : undefined;
  return undefined;
}
