/** Gives an age output a new header, and has S3 copy its body. */
import type { AgeCipher } from "../../lib/cipher/age/age.ts";
import { plainSize, sealedRange } from "../../lib/cipher/layout.ts";
import { concatenate, discard, gather } from "../../lib/cipher/streams.ts";
import { MiB } from "../../lib/contract/byte-count.ts";
import { urlOf } from "../../lib/contract/routing.ts";
import type { Output } from "../../lib/provenance/provenance.ts";
import { type Copy, writeByCopy } from "../../lib/transfer/copy.ts";
import type { Destination, Written } from "../../lib/transfer/destination.ts";
import { peekAt } from "../../lib/transfer/read.ts";
import { type OutputReader, refuseIfArchived } from "../reader/output-reader.ts";

/** S3's smallest part. The first part holds the new header and this much of the body. */
const FIRST_PART_SIZE = 5 * MiB;

export const MEMORY_TO_REWRAP = 4 * FIRST_PART_SIZE;

export async function rewrapOutput(
  destination: Destination,
  { reader, cipher }: { readonly reader: OutputReader; readonly cipher: AgeCipher },
  output: Output,
  terms: Pick<Copy, "headers" | "beforeComplete">,
): Promise<Written> {
  const { s3, deadline } = destination;
  refuseIfArchived(output);
  const subject = { name: urlOf(output), peek: peekAt(s3, output, deadline.work) };
  const { header, opening } = await cipher.rewrap(subject, reader.keyring);
  const size = plainSize(opening.layout, output.size);
  const range = sealedRange(opening.layout, { start: 0, end: Math.min(size, FIRST_PART_SIZE) });
  const start = await gather(reader.read(output, range));
  const bytes = Buffer.concat([header, start]);
  // Authenticate these bytes: they have crossed the network, and will get a new CRC32 whether they are right or not.
  await discard(opening.apply(concatenate(start), { offset: 0, reachesEnd: range.end === output.size }));
  return writeByCopy(destination, { ...terms, source: output, start: { bytes, replaces: range.end } });
}
