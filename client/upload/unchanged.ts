import { isSameFile } from "../../cli/files/attributes.ts";
import { type LocalFile, statsOf } from "../../cli/files/tree.ts";
import { interrupted } from "../../cli/terminal/interrupt.ts";
import { unlessDenied } from "../../lib/contract/aws-errors.ts";
import { mtimeIn, ownHeadersOf } from "../../lib/provenance/carried.ts";
import { unlessDamaged, uploadNameOf } from "../../lib/provenance/provenance.ts";
import { FAILED } from "../../lib/receipts/ids.ts";
import { head } from "../../lib/transfer/head.ts";
import type { Deployment } from "../stack/deployment.ts";
import { ReceiptFinder } from "../stack/receipts.ts";
import { outputAddress, type RoutedName } from "../stack/routes.ts";

/** What is on record of a file that was uploaded. */
interface Sent {
  readonly size?: number;
  readonly mtime?: string;
}

/** Whether the pipeline has this very file already. Under `deliverOnce`, it throws if that cannot be told. */
export async function isUnchanged(deployment: Deployment, file: LocalFile & RoutedName): Promise<boolean> {
  if (file.size === undefined) return false;
  const stats = await statsOf(file);
  const isSame = ({ size, mtime = "" }: Sent): boolean => isSameFile(stats, size, { mtime });
  if (!file.route.deliverOnce) {
    const [upload, output] = await Promise.all([
      inInbox(deployment, file).catch(unlessDenied),
      inOutput(deployment, file),
    ]);
    return (!upload || isSame(upload)) && output !== undefined && isSame(output);
  }
  const last = (await inInbox(deployment, file)) ?? (await lastDelivered(deployment, file));
  if (last?.size === Number(stats.size) && !last.mtime) {
    throw new Error("an upload of the same name and size does not record its file's time");
  }
  return last !== undefined && isSame(last);
}

async function inInbox({ s3, outputs }: Deployment, { key }: RoutedName): Promise<Sent | undefined> {
  const upload = await head(s3, { bucket: outputs.InboxBucket, key }, interrupted);
  return upload && { size: upload.size, mtime: mtimeIn(upload.metadata) };
}

async function inOutput({ s3 }: Deployment, name: RoutedName): Promise<Sent | undefined> {
  const output = unlessDamaged(await head(s3, outputAddress(name), interrupted));
  if (!output || (uploadNameOf(output) ?? name.key) !== name.key) return undefined;
  return { size: output.provenance.upload.size, mtime: mtimeIn(ownHeadersOf(output.provenance.carried).metadata) };
}

/** Of a name that is not in the inbox. Its output may have been collected, and then only its receipt is left. */
async function lastDelivered(deployment: Deployment, name: RoutedName): Promise<Sent | undefined> {
  const output = await inOutput(deployment, name);
  if (output) return output;
  const receipts = new ReceiptFinder(deployment);
  const last = await receipts.ask(async (store) => {
    let newest: (Sent & { readonly time?: string }) | undefined;
    for await (const entry of store.list(name.key)) {
      const source = entry.id.startsWith(FAILED) ? undefined : (await store.read(entry))?.source;
      if (source?.key === name.key && (source.time ?? "") >= (newest?.time ?? "")) newest = source;
    }
    return newest;
  });
  if (receipts.isDenied && name.route.removeSource) throw new Error("you may not read the receipts");
  return last;
}
