/**
 * The shapes of what we store. Each is checked against its type by the compiler, and against the object when it is
 * read.
 */
import * as v from "valibot";
import type { Receipt } from "../contract/receipt.ts";
import type { Provenance } from "../provenance/provenance.ts";

export const maybeText = v.optional(v.string());
export const maybeFlag = v.optional(v.boolean());
export const wholeNumber = v.pipe(v.number(), v.safeInteger());
export const timeMs = v.pipe(
  wholeNumber,
  v.check((ms) => new Date(ms).getTime() === ms),
);
export const time = v.pipe(
  v.string(),
  v.check((text) => !Number.isNaN(Date.parse(text))),
);

export const ADDRESS = { bucket: v.string(), key: v.string(), versionId: maybeText };
export const UPLOADER = { principal: maybeText, ip: maybeText };

const maybeTrue = v.optional(v.custom<true>((value) => typeof value === "boolean"));

export const RECEIPT: v.GenericSchema<unknown, Receipt> = v.object({
  format: v.literal(1),
  result: v.custom<Receipt["result"]>((value) => typeof value === "string"),
  time,
  route: maybeText,
  source: v.object({
    ...ADDRESS,
    ...UPLOADER,
    size: v.optional(wholeNumber),
    time: v.optional(time),
    mtime: maybeText,
  }),
  output: v.optional(v.object({ ...ADDRESS, size: wholeNumber })),
  cipher: maybeText,
  signer: maybeText,
  recipients: v.optional(v.array(v.string())),
  sha256: maybeText,
  cause: maybeText,
  mayHaveBeenDelivered: maybeTrue,
  replaces: maybeText,
  nameWasFree: maybeTrue,
  rekeyed: maybeTrue,
} satisfies Record<keyof Receipt, unknown>);

export const PROVENANCE: v.GenericSchema<unknown, Provenance> = v.object({
  label: v.object({ cipher: v.string(), keyId: v.string() }),
  upload: v.object({ id: v.string(), size: wholeNumber, time: v.optional(time) }),
  writerId: maybeText,
  receiptId: maybeText,
  replaces: maybeText,
  carried: v.record(v.string(), v.string()),
});
