/** Brings the pipeline's services and one route's settings together, for the work on one name. */

import { PermanentError } from "../../lib/contract/errors.ts";
import { SETTINGS, type SettingName, settingsIn } from "../../lib/contract/route-settings.ts";
import { outputKeyOf, routeFedBy, sharesOutput } from "../../lib/contract/routing.ts";
import { identify, type UploaderOf } from "../../lib/provenance/upload-id.ts";
import { OPAQUE } from "../../lib/transfer/destination.ts";
import type { Delivery } from "../commit/delivery.ts";
import { contentTypeOf } from "./content-type.ts";
import { raiseDoubt } from "./doubt.ts";
import type { Route } from "./routes.ts";
import type { Services } from "./services.ts";

/** A name to process, and what its events say. */
export type Request = Pick<Delivery, "from" | "deadline" | "canWait"> & { readonly uploaderOf: UploaderOf };

/** What the queue's function and a fan-out's task each supply in their own way. */
export type Worker = Request & Pick<Delivery, "writerId" | "knownReceipt" | "withMemory">;

export async function deliveryOf(services: Services, route: Route, caller: Worker): Promise<Delivery> {
  const { s3, routes, reporter, env } = services;
  const { outputBucket, hashSecret, storage, ...settings } = await route.settings();
  const { from, deadline } = caller;
  const to = { bucket: outputBucket, key: outputKeyOf(route, from.key) };
  if (to.bucket === from.bucket && routeFedBy(route, routes)) {
    throw new PermanentError(
      "OUTPUT_BUCKET is the inbox, so the function would trigger itself; use another bucket, or an OUTPUT_PREFIX outside INBOX_PREFIX",
    );
  }
  if (env.RECEIPT_BUCKET === from.bucket) throw new PermanentError("RECEIPT_BUCKET is the inbox; use another bucket");
  if (settings.deliverOnce && !env.RECEIPT_BUCKET) throw new PermanentError("DELIVER_ONCE needs RECEIPT_BUCKET");
  checkNeeds(settings);

  const receipts = services.receipts(deadline.cleanup);
  // Only a receipt names the uploader, so the events are not searched without one.
  const uploaderOf = receipts && caller.uploaderOf;
  return {
    ...settings,
    ...caller,
    s3,
    to,
    route,
    headers: { ...storage, ContentType: settings.cipher.action === "decrypt" ? await contentTypeOf(to.key) : OPAQUE },
    receipts,
    intents: settings.deliverOnce ? services.intents(deadline.cleanup) : undefined,
    decisions: settings.deliverOnce ? services.decisions(deadline.cleanup) : undefined,
    raiseDoubt: (upload, cause) => raiseDoubt(services, route, upload, cause, deadline.cleanup),
    isSibling: sharesOutput(routes, route, to.key),
    identify: async (found) => identify(found, await services.hashKeyIn(hashSecret), uploaderOf),
    warn: (message) => reporter.warn(message, { ...from, route: route.name }),
  };
}

/** The construct checks this too, but a function can be deployed without it. */
function checkNeeds(settings: Partial<Record<SettingName, unknown>>): void {
  for (const { name, variable, needs } of settingsIn("delivery")) {
    if (!settings[name] || !needs || needs.some((other) => settings[other])) continue;
    const needed = SETTINGS.filter((other) => needs.includes(other.name)).map((other) => other.variable);
    throw new PermanentError(`${variable} needs ${needed.join(" or ")}`);
  }
}
