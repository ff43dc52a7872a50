/** Finds the upload that an output should come from. Names that share an output count as uploads of one name. */

import { hasSiblings } from "../../lib/contract/routing.ts";
import { head } from "../../lib/transfer/head.ts";
import { prefetch } from "../../lib/transfer/read.ts";
import { listSiblings } from "../../lib/transfer/siblings.ts";
import type { Observation } from "./decide.ts";
import type { Delivery } from "./delivery.ts";

export type Uploads = Pick<Observation, "upload" | "superseded">;

export async function findUploads(delivery: Delivery, isLikelySmall = false): Promise<Uploads> {
  const { s3, from, route, deadline } = delivery;
  const superseded = hasSiblings(route) ? await listSiblings(delivery, deadline.work) : [];
  for (let newest = hasSiblings(route) ? superseded.pop() : from; newest; newest = superseded.pop()) {
    const fetched = isLikelySmall && newest.key === from.key ? await prefetch(s3, newest, deadline.work) : undefined;
    const found = fetched ?? (await head(s3, newest, deadline.work));
    if (found) return { upload: await delivery.identify(found), superseded };
  }
  return { superseded };
}
