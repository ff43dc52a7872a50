/** Anyone who can write to the receipts' bucket can put anything there, so a receipt's shape is checked when it is read. */
import { LastingError } from "../contract/errors.ts";
import type { Receipt } from "../contract/receipt.ts";

type Check = (value: unknown) => boolean;
type Shape = Readonly<Record<string, Check>>;

const text: Check = (value) => typeof value === "string";
const time: Check = (value) => typeof value === "string" && !Number.isNaN(Date.parse(value));
const size: Check = Number.isSafeInteger;
const flag: Check = (value) => typeof value === "boolean";
const texts: Check = (value) => Array.isArray(value) && value.every(text);

function optional(check: Check): Check {
  return (value) => value === undefined || check(value);
}

function object(shape: Shape): Check {
  return (value) => value instanceof Object && wrongFieldIn(value, shape) === undefined;
}

const ADDRESS = { bucket: text, key: text, versionId: optional(text) };
const UPLOADER = { principal: optional(text), ip: optional(text) };

/** A later version may add fields. */
const RECEIPT: Record<keyof Receipt, Check> = {
  format: (value) => value === 1,
  result: text,
  time,
  route: optional(text),
  source: object({ ...ADDRESS, ...UPLOADER, size: optional(size), time: optional(time), mtime: optional(text) }),
  output: optional(object({ ...ADDRESS, size })),
  cipher: optional(text),
  signer: optional(text),
  recipients: optional(texts),
  sha256: optional(text),
  cause: optional(text),
  mayHaveBeenDelivered: optional(flag),
  replaces: optional(text),
  nameWasFree: optional(flag),
  rekeyed: optional(flag),
};

function wrongFieldIn(value: object, shape: Shape): string | undefined {
  return Object.entries(shape).find(([name, check]) => !check((value as Record<string, unknown>)[name]))?.[0];
}

export function asReceipt(value: unknown, url: string): Receipt {
  if (!(value instanceof Object)) throw new LastingError(`${url} is not a receipt: it is not JSON, or is too large`);
  const { format } = value as { format?: unknown };
  if (typeof format === "number" && format > 1) {
    throw new LastingError(`${url} is in format ${format}; upgrade bucket-cipher to read it`);
  }
  const field = wrongFieldIn(value, RECEIPT);
  if (field) throw new LastingError(`${url} is not a receipt: its "${field}" is missing, or of the wrong kind`);
  return value as Receipt;
}
