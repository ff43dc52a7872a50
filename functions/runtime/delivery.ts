/** Brings the pipeline's services and one route's settings together, for the work on one name. */
import { randomBytes } from "node:crypto";
import type { Conversion } from "../cipher/cipher.ts";
import { addFailure, type Bookkeeping, createLedger } from "../commit/record.ts";
import { describeError, isLasting } from "../contract/aws-errors.ts";
import { formatBytes } from "../contract/byte-count.ts";
import { LastingError } from "../contract/errors.ts";
import { type Address, outputKeyOf, routeFedBy, routeFor, urlOf, withoutSuffix } from "../contract/routing.ts";
import { readLabel, sourceKeyOf } from "../provenance/provenance.ts";
import type { Deadline, Transfer } from "../transfer/destination.ts";
import type { StoredObject } from "../transfer/head.ts";
import { peekAt } from "../transfer/read.ts";
import { contentTypeOf, OPAQUE } from "./content-type.ts";
import type { RouteSettings } from "./route-settings.ts";
import type { Route } from "./routes.ts";
import type { Services } from "./services.ts";

export interface Upload extends Address, Pick<Bookkeeping, "uploaderOf"> {}

export interface RoutedTransfer extends Transfer, Pick<RouteSettings, "cipher" | "serialLimitBytes"> {
  readonly upload: Upload;
}

export async function transferOf(
  services: Services,
  route: Route,
  upload: Upload,
  deadline: Deadline,
  writerId: string = randomBytes(8).toString("hex"),
): Promise<RoutedTransfer> {
  const { s3, routes, reporter, env } = services;
  const { outputBucket, hashSecret, ...settings } = await route.settings();
  const { action, target } = settings.cipher;
  const from = { bucket: upload.bucket, key: upload.key };
  const to = { bucket: outputBucket, key: outputKeyOf(route, from.key) };
  if (to.bucket === from.bucket && routeFedBy(route, routes)) {
    throw new LastingError(
      "OUTPUT_BUCKET is the inbox, so the function would trigger itself; use another bucket, or an OUTPUT_PREFIX outside INBOX_PREFIX",
    );
  }
  if (env.RECEIPT_BUCKET === from.bucket) throw new LastingError("RECEIPT_BUCKET is the inbox; use another bucket");

  const books = booksFor(services, upload, deadline);
  const sourceOf = ({ metadata }: Pick<StoredObject, "metadata">): Address => ({
    ...from,
    key: sourceKeyOf(route, to.key, metadata) ?? from.key,
  });
  return {
    ...settings,
    s3,
    upload,
    from,
    to,
    action,
    routing: route,
    isSibling: (key) => routeFor(routes, key) === route && outputKeyOf(route, key) === to.key,
    contentType: action === "decrypt" ? await contentTypeOf(to.key) : OPAQUE,
    writerId,
    hashKey: () => services.hashKeyIn(hashSecret),
    ledger: books && createLedger(books, { to, sourceOf, target }),
    deadline,
    warn: (message) => reporter.warn(message, { ...from, route: route.name }),
  };
}

export async function beginConversion(transfer: RoutedTransfer, source: StoredObject): Promise<Conversion> {
  const { s3, to, action, routing, cipher, serialLimitBytes, deadline } = transfer;
  const plainName = action === "encrypt" ? source.key : withoutSuffix(routing, source.key);
  const conversion = await cipher.begin({
    name: urlOf(to),
    fileName: plainName.slice(plainName.lastIndexOf("/") + 1),
    size: source.size,
    peek: peekAt(s3, source, deadline.work),
    label: action === "encrypt" ? undefined : readLabel(source.metadata),
  });
  if (conversion.kind === "serial" && source.size > serialLimitBytes) {
    throw new LastingError(
      `this format cannot be split among workers, and the file is over the limit of ${formatBytes(serialLimitBytes)}; split it`,
    );
  }
  return conversion;
}

/** Throws only if trying again could help. A receipt that can never be written must not hold back the dead letter. */
export async function recordFailure(
  services: Services,
  upload: Upload,
  cause: string,
  deadline: Deadline,
): Promise<void> {
  const books = booksFor(services, upload, deadline);
  if (!books || books.receiptBucket === upload.bucket) return;
  await addFailure(books, upload, cause).catch((error) => {
    if (!isLasting(error)) throw error;
    services.reporter.warn(`its failure has no receipt: ${describeError(error)}`, {
      bucket: upload.bucket,
      key: upload.key,
    });
  });
}

function booksFor(services: Services, { key, uploaderOf }: Upload, deadline: Deadline): Bookkeeping | undefined {
  const { s3, env, routes, hashKeyIn } = services;
  if (!env.RECEIPT_BUCKET) return undefined;
  const hashKey = (): Promise<Buffer | undefined> => hashKeyIn(env.SOURCE_HASH_SECRET_ID);
  return {
    s3,
    receiptBucket: env.RECEIPT_BUCKET,
    signal: deadline.cleanup,
    route: routeFor(routes, key)?.name,
    hashKey,
    uploaderOf,
  };
}
