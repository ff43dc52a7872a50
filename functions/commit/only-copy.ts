/** Whether an output is safe to be the only copy of its upload. */
import { isSameKey } from "../../lib/cipher/cipher.ts";
import { httpStatus } from "../../lib/contract/aws-errors.ts";
import { fullLabelOf } from "../../lib/provenance/older-outputs.ts";
import type { Output } from "../../lib/provenance/provenance.ts";
import { sameUpload, type Upload, uploadOf } from "../../lib/provenance/upload-id.ts";
import { openMultipartsTo } from "../../lib/transfer/multipart.ts";
import { convertAgain } from "./conversion.ts";
import type { Observation } from "./decide.ts";
import type { Delivery } from "./delivery.ts";

/** OpenPGP drops the leading zeros of its large numbers, so two messages of one file can differ by a few bytes. */
const PGP_SIZE_SLACK = 16;

type Safety = Pick<Observation, "risk" | "slowerWrites">;

export async function safetyOf(delivery: Delivery, upload: Upload, output: Output): Promise<Safety> {
  const { s3, to, cipher, writerId, deadline } = delivery;
  if (sameUpload(upload, uploadOf(output, upload)) !== "yes")
    return { risk: "its output could be of another upload with the same size and time" };
  const isOurs = output.provenance.writerId === writerId;
  const target = await cipher.target(!isOurs);
  const label = await fullLabelOf(s3, output, deadline.work);
  if (!isSameKey(label, target.label)) return { risk: "its output is under former keys" };

  // S3 has checked the size of our own write, and refuses any write that began before it.
  if (isOurs) return {};
  const { size = output.size } = await convertAgain(delivery, upload);
  const slack = label.cipher === "pgp" ? PGP_SIZE_SLACK : 0;
  if (Math.abs(output.size - size) > slack) return { risk: "its output does not have the size that it should" };
  if (output.modifiedMs > upload.modifiedMs) return {};

  // After uploads of A, B and A within one second, the first A's output looks current while B's is being written.
  try {
    const open = await openMultipartsTo(s3, to, deadline.work);
    // An intent may name one of them, and if that were aborted, nobody could tell that it was never completed.
    if (delivery.deliverOnce && open.length > 0) return { risk: "another write to its output's name is open" };
    return { slowerWrites: open.map(({ UploadId = "" }) => UploadId) };
  } catch (error) {
    if (httpStatus(error) !== 403) throw error;
    return { risk: "we may not list the output bucket's multipart uploads, and one could still replace its output" };
  }
}
