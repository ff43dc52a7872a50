/** Reads the small JSON objects that we store. Anyone who can write to their bucket can put anything there. */
import type { Readable } from "node:stream";
import { GetObjectCommand, type S3Client } from "@aws-sdk/client-s3";
import * as v from "valibot";
import { isNamed } from "../contract/aws-errors.ts";
import { PermanentError } from "../contract/errors.ts";
import { type Address, urlOf } from "../contract/routing.ts";
import { destroyBody } from "./read.ts";

export interface JsonKind<T> {
  /** What errors call the object, such as "a receipt". */
  readonly name: string;
  /** The schema only validates. Fields that it does not name, such as a later version's, are kept. */
  readonly schema: v.GenericSchema<unknown, T>;
  readonly maxBytes: number;
}

const NEWER_FORMAT = v.object({ format: v.pipe(v.number(), v.gtValue(1)) });

/** Returns undefined if the object is not there, and throws if it is not of that kind. */
export async function readJson<T>(
  s3: S3Client,
  address: Address,
  { name, schema, maxBytes }: JsonKind<T>,
  abortSignal: AbortSignal,
): Promise<{ value: T; etag?: string } | undefined> {
  const command = new GetObjectCommand({ Bucket: address.bucket, Key: address.key });
  const answer = await s3.send(command, { abortSignal }).catch((error) => {
    if (!isNamed(error, "NoSuchKey")) throw error;
  });
  if (!answer) return undefined;
  const { Body, ContentLength = 0, ETag: etag } = answer;
  const url = urlOf(address);
  if (ContentLength > maxBytes) destroyBody(Body as Readable);
  const text = ContentLength > maxBytes ? "" : await Body?.transformToString();

  // valibot's own messages would quote the value.
  const json = v.safeParse(v.pipe(v.string(), v.parseJson(), v.looseObject({})), text);
  if (!json.success) throw new PermanentError(`${url} is not ${name}: it is not JSON, or is too large`);
  if (v.is(NEWER_FORMAT, json.output)) {
    throw new PermanentError(`${url} is in format ${json.output.format}; upgrade bucket-cipher to read it`);
  }
  const { issues } = v.safeParse(schema, json.output, { abortEarly: true });
  if (issues) {
    throw new PermanentError(
      `${url} is not ${name}: its "${v.getDotPath(issues[0])}" is missing, or of the wrong kind`,
    );
  }
  // valibot's copy would have the fields in another order.
  return { value: json.output as T, etag };
}
