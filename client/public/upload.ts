import { inAscii } from "../../lib/provenance/carried.ts";
import { UsageError } from "../errors.ts";
import type { Deployment } from "../stack/deployment.ts";
import { asUpload, filterOf, type RoutedName } from "../stack/routes.ts";
import { UNCONFIRMED } from "../upload/destination.ts";
import { type Uploaded, upload } from "../upload/upload.ts";
import { bodySourceOf } from "./body.ts";
import { BucketCipherError } from "./errors.ts";
import type { Body, UploadOptions } from "./types.ts";

export async function uploadBody(
  deployment: Deployment,
  key: string,
  body: Body,
  { contentType, metadata = {}, size }: UploadOptions,
): Promise<{ readonly name: RoutedName; readonly uploaded: Uploaded }> {
  const source = bodySourceOf(body);
  const unconfirmedWrites: Deployment["unconfirmedWrites"] = new Set();
  try {
    const name = routed(deployment, key);
    if (size !== undefined && !(Number.isSafeInteger(size) && size >= 0)) {
      throw new UsageError(`size must be a count of bytes; got ${size}`);
    }
    const asHeaders = Object.entries(metadata).map(([field, value]) => [field, Buffer.from(value).toString("latin1")]);
    const uploaded = await upload(
      { ...deployment, unconfirmedWrites },
      {
        key,
        body: source.bytes,
        size: size ?? source.size,
        contentType,
        metadata: inAscii(Object.fromEntries(asHeaders)),
      },
    );
    return { name, uploaded };
  } catch (cause) {
    if (unconfirmedWrites.size === 0) throw cause;
    throw new BucketCipherError("IN_DOUBT", `${key} ${UNCONFIRMED}`, { service: "S3", cause });
  } finally {
    source.close();
  }
}

/** An upload that no route takes would never get an output. */
function routed(deployment: Deployment, key: string): RoutedName {
  const name = typeof key === "string" && key !== "" ? asUpload(deployment, key) : undefined;
  if (name) return name;
  const taken = deployment.routes.map(filterOf).join(", ");
  throw new UsageError(`no route takes the name ${JSON.stringify(key)}; the routes take ${taken}`);
}
